\name{fed_submit}
\alias{fed_submit}
\alias{fed_run}
\alias{fed_wait}
\title{Run an Analysis}
\description{
  \code{fed_submit} starts an analysis, and \code{fed_wait} waits for its result. \code{fed_run} does both.
}
\usage{
fed_run(con, method, formula = NULL, ..., timeout = Inf,
        progress = interactive())

fed_submit(con, method, formula = NULL, ...)

fed_wait(analysis, timeout = Inf, progress = interactive())
}
\arguments{
  \item{con}{a connection from \code{\link{fed_connect}}.}
  \item{method}{a name from \code{\link{fed_methods}}, or a whole job as a list of its fields.}
  \item{formula}{a formula, or its text.}
  \item{\dots}{the job's other fields, by name. One that is \code{NULL} is left out.}
  \item{timeout}{the most seconds to wait.}
  \item{progress}{whether to say which round is open, and which sites it waits for.}
  \item{analysis}{from \code{fed_submit} or \code{\link{fed_analysis}}.}
}
\details{
  \code{family} is a name such as \code{"cox"}, or R's \code{gaussian}, \code{binomial} or \code{poisson} with
  its default link.

  \code{where} and \code{derive} take text, one-sided formulas or quoted expressions. Nothing in these or in
  \code{formula} is evaluated, so every name is a column at the sites, and never a variable of yours. Put in a
  value of yours with \code{\link{bquote}}.

  A named vector or list is sent as a table, a matrix as its rows, and a data frame as a list of its rows without
  their \code{NA} cells. Any other \code{NA} is an error. A result can be the \code{model} of \code{"validate"}.

  An interrupt or a timeout ends only the waiting. The analysis goes on until it ends or is cancelled.
}
\value{
  \code{fed_submit} gives an analysis, whose \code{id} finds it again. The others give a
  \link[=fedinfer_result]{result}, and raise its warnings.
}
\seealso{\code{\link{fed_status}}, \code{\link{fed_cancel}}, and \link{fedinfer-package} for errors and warnings.}
\examples{
\dontrun{
con <- fed_connect()
fit <- fed_run(con, "pooled", died ~ aspirin + age, family = binomial)

cutoff <- 75
analysis <- fed_submit(con, "rifl", Surv(days, died) ~ aspirin, family = "cox",
                       where = list(~ sex == "female", bquote(age > .(cutoff))))
fed_wait(analysis)
}
}

\name{fed_status}
\alias{fed_status}
\alias{fed_cancel}
\alias{fed_analysis}
\alias{fed_analyses}
\title{Find, Follow and Cancel Analyses}
\description{
  The coordinator keeps every analysis, so a later R session can find it again.
}
\usage{
fed_analyses(con, study = NULL, search = NULL, limit = 50, offset = 0)

fed_analysis(con, id)

fed_status(x)

fed_cancel(analysis)
}
\arguments{
  \item{con}{a connection from \code{\link{fed_connect}}.}
  \item{study}{a study or its id, to list only its analyses.}
  \item{search}{words to find in the title, the formula and the like.}
  \item{limit, offset}{how many to list, up to 1000, and how many to skip.}
  \item{id}{an analysis's id.}
  \item{x}{an analysis or a study.}
  \item{analysis}{an analysis. One that has ended stays as it is.}
}
\value{
  \code{fed_analyses} gives a data frame, the newest first. \code{fed_analysis} gives an analysis, for
  \code{\link{fed_wait}}.

  \code{fed_status} gives a list. An analysis's has its \code{state}, \code{progress}, \code{error} and
  \code{spec}. A study's has its \code{fingerprint}, the approval of its \code{sites}, and its \code{jobs}.
  \code{fed_cancel} gives the status invisibly.
}
\examples{
\dontrun{
con <- fed_connect()
latest <- fed_analysis(con, fed_analyses(con)$id[1])
fed_status(latest)
fed_cancel(latest)
}
}

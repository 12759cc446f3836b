\name{fed_study}
\alias{fed_study}
\alias{fed_studies}
\alias{fed_propose}
\alias{fed_amend}
\alias{fed_run_study}
\title{Propose and Run a Study}
\description{
  A study is a plan of several jobs, which each site's operator approves once.
}
\usage{
fed_studies(con, limit = 50, offset = 0)

fed_study(con, id)

fed_propose(con, title, purpose, jobs, ...)

fed_amend(study, title, purpose, jobs, ...)

fed_run_study(study, wait_for_approval = TRUE, timeout = Inf,
              progress = interactive())
}
\arguments{
  \item{con}{a connection from \code{\link{fed_connect}}.}
  \item{limit, offset}{how many to list, up to 1000, and how many to skip.}
  \item{id}{a study's id.}
  \item{title, purpose}{text for the operators to read.}
  \item{jobs}{a list of jobs, each a list of fields as in \code{\link{fed_submit}}. A job's name in the list is its
    \code{title}, unless it has one.}
  \item{\dots}{the study's \code{people}, and the \code{sites}, \code{dataset}, \code{where}, \code{derive},
    \code{levels} and \code{seed} that its jobs share.}
  \item{study}{from \code{fed_study} or \code{fed_propose}.}
  \item{wait_for_approval}{whether to wait first for the operators who have yet to decide.}
  \item{timeout}{the most seconds to wait in all.}
  \item{progress}{whether to say who is awaited, and which job is running.}
}
\details{
  Each call of \code{fed_propose} makes a new study. \code{fed_amend} replaces a study's whole plan, and if that
  differs, the operators must approve it again.

  \code{fed_run_study} runs the jobs one after another, exactly as they were approved. A job that fails is left out
  with a warning, and the rest go on. After an interrupt or a timeout, the job in hand goes on, and no other starts.
}
\value{
  \code{fed_studies} gives a data frame of your studies, the newest first, with the sites whose approval is
  \code{pending}. \code{fed_run_study} gives a list of \link[=fedinfer_result]{results} by title. The others give a
  study, for \code{\link{fed_status}} and \code{\link{fed_save_report}}.
}
\examples{
\dontrun{
con <- fed_connect()
study <- fed_propose(
  con, "Aspirin after stroke", "To estimate its effect on death.",
  where = ~ age >= 18,
  jobs = list(
    "Table 1" = list(method = "describe", columns = "age", by = "aspirin"),
    "Main model" = list(method = "pooled", formula = died ~ aspirin + age,
                        family = binomial, exposure = "aspirin")
  )
)
results <- fed_run_study(study)
confint(results[["Main model"]])
}
}

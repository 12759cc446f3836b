\name{fed_save_report}
\alias{fed_save_report}
\alias{fed_save_bundle}
\alias{fed_read_result}
\title{Reports, Bundles and Result Files}
\description{
  \code{fed_save_report} writes the coordinator's report, one HTML file that needs no other.
  \code{fed_save_bundle} writes the jobs, signed replies and results, which \command{fedinfer verify} checks.
  \code{fed_read_result} reads a result that the dashboard, the command line or Python has saved as JSON.
}
\usage{
fed_save_report(x, file)

fed_save_bundle(x, file)

fed_read_result(file)
}
\arguments{
  \item{x}{a result, an analysis or a study. A study's file has each job's latest result.}
  \item{file}{a path. Saving replaces a file that is there.}
}
\value{
  \code{fed_read_result} gives a \link[=fedinfer_result]{result}, and raises its warnings. The others give
  \code{file} invisibly.
}
\examples{
coef(fed_read_result(system.file("extdata", "pooled.json", package = "fedinfer")))

\dontrun{
fit <- fed_run(fed_connect(), "describe", by = "aspirin")
fed_save_report(fit, "table1.html")
}
}

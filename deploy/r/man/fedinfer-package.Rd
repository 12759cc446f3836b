\name{fedinfer-package}
\alias{fedinfer-package}
\alias{fedinfer}
\docType{package}
\title{Confidence Intervals Across Hospitals that Cannot Pool Their Rows}
\description{
  A client for a fedinfer coordinator. Start with \code{\link{fed_connect}}, run an analysis with
  \code{\link{fed_run}}, and read its \link[=fedinfer_result]{result} as you would a fitted model.
  \code{\link{fed_propose}} starts a whole study.
}
\section{Errors}{
  An error has the class \code{fedinfer_error}, and one that is named for the coordinator's code, such as
  \code{fedinfer_invalid_spec}, \code{fedinfer_unauthenticated} or \code{fedinfer_too_few_sites}. Its message is
  the coordinator's own. Its \code{code} holds the code, and \code{fields} says what is wrong with each field of a
  job that was refused.

  \code{fedinfer_invalid_spec} also catches \code{invalid_formula} and \code{limit_exceeded}.
  \code{fedinfer_analysis_failed} also catches \code{too_few_sites}, \code{cancelled} and \code{replay_mismatch}.
}
\section{Warnings}{
  Each warning of a result is raised when the result arrives. It has the class \code{fedinfer_warning}, and one
  for its \code{code}, such as \code{fedinfer_warning_sites_differ}.
}
\examples{
tryCatch(fed_connect("not an address", "a token"), fedinfer_error = function(error) error$code)
}
\keyword{package}

\name{fedinfer_result}
\alias{fedinfer_result}
\alias{coef.fedinfer_result}
\alias{confint.fedinfer_result}
\alias{vcov.fedinfer_result}
\alias{as.data.frame.fedinfer_result}
\alias{print.fedinfer_result}
\title{The Result of an Analysis}
\description{
  A result is a list of \code{method}, \code{estimates}, \code{comparisons}, \code{sites}, \code{warnings},
  \code{details} and \code{provenance}, with the methods of a fitted model.
}
\usage{
\method{coef}{fedinfer_result}(object, ..., comparison = NULL)

\method{confint}{fedinfer_result}(object, parm, level = NULL, ..., comparison = NULL)

\method{vcov}{fedinfer_result}(object, ...)

\method{as.data.frame}{fedinfer_result}(x, row.names = NULL, optional = FALSE, ...,
              comparison = NULL)

\method{print}{fedinfer_result}(x, digits = max(3, getOption("digits") - 3), ...)
}
\arguments{
  \item{object, x}{a result.}
  \item{comparison}{one of \code{names(x$comparisons)}, for a simpler method's estimates.}
  \item{parm}{terms, by name or number. By default, all.}
  \item{level}{if given, it must be the job's own, \code{1 - alpha}.}
  \item{row.names}{the data frame's row names.}
  \item{digits}{significant digits to print.}
  \item{optional, \dots}{ignored.}
}
\details{
  As with \code{\link[stats]{glm}}, coefficients are log odds, log rate or log hazard ratios where the family has
  such. Terms keep the coordinator's names, such as \code{Intercept} and \code{region[T.south]}.

  \code{confint} gives the method's own interval. That need not be the estimate plus or minus so many standard
  errors, so another level is refused: run the job again with another \code{alpha}.

  Only a result of \code{"pooled"} has a \code{vcov}. It covers the model's coefficients, and not the contrasts and
  margins that \code{coef} also gives.
}
\value{
  \code{coef} gives a named vector, and \code{confint} and \code{vcov} give matrices. \code{as.data.frame} gives the
  columns \code{term}, \code{estimate}, \code{se}, \code{lower}, \code{upper} and \code{p_value}. What a method does
  not give is \code{NA}. \code{print} gives \code{x} invisibly.
}
\examples{
# A logistic regression on three simulated hospitals.
fit <- fed_read_result(system.file("extdata", "pooled.json", package = "fedinfer"))
fit
exp(cbind(odds_ratio = coef(fit), confint(fit)))
vcov(fit)
as.data.frame(fit)
}

\name{fed_connect}
\alias{fed_connect}
\alias{fed_sites}
\alias{fed_columns}
\alias{fed_methods}
\title{Connect to a Coordinator}
\description{
  \code{fed_connect} checks the address and the token. The other functions list what the coordinator offers.
}
\usage{
fed_connect(url = Sys.getenv("FEDINFER_URL"),
            token = Sys.getenv("FEDINFER_TOKEN"),
            ca_bundle = Sys.getenv("FEDINFER_CA_BUNDLE"),
            allow_http = tolower(Sys.getenv("FEDINFER_ALLOW_HTTP")) \%in\%
              c("1", "true", "yes"),
            patience = 120)

fed_sites(con)

fed_columns(con)

fed_methods(con)
}
\arguments{
  \item{url}{the coordinator's address, or several that share a database. Each is used until it fails.}
  \item{token}{your token. Keep it in \file{~/.Renviron}, and out of your scripts.}
  \item{ca_bundle}{a PEM file of the certificate authorities to trust in place of the system's.}
  \item{allow_http}{whether to allow plain HTTP to another machine, which exposes the token to the network.}
  \item{patience}{for how many seconds submitting and waiting go on trying a coordinator that has gone away.}
  \item{con}{a connection.}
}
\details{
  The token is not stored in the connection, so it is neither printed nor saved with a workspace. Connect again in
  each R session. Redirects are never followed.
}
\value{
  \code{fed_connect} gives a connection. The others give data frames:
  \item{fed_sites}{each site's \code{name}, whether it is \code{online}, its \code{datasets}, its agent's
    \code{version}, and when it was \code{last_seen}.}
  \item{fed_columns}{the \code{site}, \code{dataset}, \code{column}, \code{label} and \code{unit} of each column
    whose name a site shares.}
  \item{fed_methods}{each method's \code{name}, its \code{question} and \code{assumption}, and its job's
    \code{fields}.}
}
\examples{
\dontrun{
con <- fed_connect("https://coordinator.example.org")
fed_sites(con)
subset(fed_columns(con), column == "glucose")
}
}

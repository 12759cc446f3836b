# Requests to the coordinator.

longest_poll <- 30
retry_pause <- 0.25

# The answer as JSON: an object that has the key `expect`, or else an array.
fetch <- function(con, route, ..., expect = NULL) {
  request(con, route, ..., read = function(bytes) {
    answer <- tryCatch(from_json(bytes), error = function(error) NULL)
    fits <- if (is.null(expect)) is.null(names(answer)) else expect %in% names(answer)
    # A proxy's sign-in page also comes with status 200.
    if (!is.list(answer) || !fits) fail("unreachable", con$urls[1], " does not answer as a coordinator does.")
    answer
  })
}

# Tries each address, and goes on trying for `patience` seconds. Unless the request is `repeatable`, it is sent
# again only if the coordinator has turned it away for its rate.
request <- function(con, route, method = "GET", body = NULL, headers = list(), patience = 0, repeatable = TRUE,
                    read = identity) {
  check_class(con, "connection", "con")
  token <- session$tokens[[con$key]] %||%
    fail("unauthenticated", "This connection is from another R session. Call fed_connect() again.")
  headers <- c(headers, Authorization = paste("Bearer", token), `Content-Type` = "application/json")
  body <- if (!is.null(body)) to_json(body)
  attempt <- function() {
    content <- content_of(con$send(con, route, method, body, headers), con$urls[1])
    read(content)
  }
  first_failure <- NULL
  untried <- length(con$urls)
  repeat {
    failure <- tryCatch(return(attempt()), fedinfer_unreachable = identity, fedinfer_rate_limited = identity)
    first_failure <- first_failure %||% now()
    waited <- now() - first_failure
    if (inherits(failure, "fedinfer_rate_limited")) {
      if (waited >= con$patience) stop(failure)
    } else {
      con$urls <- c(con$urls[-1], con$urls[1])
      untried <- untried - 1
      if (!repeatable || (untried <= 0 && waited >= patience)) stop(failure)
    }
    Sys.sleep(retry_pause)
  }
}

content_of <- function(response, url) {
  status <- response$status_code
  if (status %/% 100 == 2) {
    return(response$content)
  }
  if (status %/% 100 == 3) {
    fail("invalid_config", url, " redirects elsewhere, and the token is not sent on. Give the final address.")
  }
  problem <- tryCatch(from_json(response$content), error = function(error) NULL)
  if (is.list(problem) && is_string(problem[["code"]]) && is_string(problem[["detail"]])) {
    fail(problem[["code"]], problem[["detail"]], fields = problem[["fields"]])
  }
  code <- switch(as.character(status), "413" = "limit_exceeded", "429" = "rate_limited", "unreachable")
  fail(code, url, " answered with HTTP status ", status, ".")
}

send_http <- function(con, route, method, body, headers) {
  url <- con$urls[1]
  handle <- curl::new_handle(
    customrequest = method, followlocation = FALSE, connecttimeout = 10, timeout = 10 * longest_poll,
    low_speed_limit = 1, low_speed_time = 2 * longest_poll,
    useragent = paste0("fedinfer-r/", getNamespaceVersion("fedinfer"))
  )
  curl::handle_setheaders(handle, .list = headers)
  if (method != "GET") {
    # If a connection that it has reused is cut, curl sends the request again unasked.
    curl::handle_setopt(handle, fresh_connect = TRUE, postfieldsize = length(body), postfields = body %||% "")
  }
  if (!is.null(con$ca_bundle)) curl::handle_setopt(handle, cainfo = con$ca_bundle, capath = NULL)
  # A proxy named in the environment could not reach this machine, and would see the token.
  if (is_loopback(url)) curl::handle_setopt(handle, noproxy = "*")
  tryCatch(curl::curl_fetch_memory(paste0(url, route), handle), error = function(error) {
    cause <- conditionMessage(error)
    # curl turns Ctrl-C into this error, which must not pass for an outage.
    if (grepl("aborted by an application callback|Callback aborted", cause)) interrupt()
    fail("unreachable", "Cannot reach the coordinator at ", url, ": ", cause)
  })
}

interrupt <- function() {
  signalCondition(structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

# Parts of the query that are NULL are left out.
with_query <- function(route, ...) {
  query <- Filter(Negate(is.null), list(...))
  values <- vapply(names(query), function(name) {
    value <- query[[name]]
    if (is.numeric(value)) value <- format(value, scientific = FALSE, decimal.mark = ".")
    if (!is_string(value)) fail("invalid_spec", "`", name, "` must be one value.")
    curl::curl_escape(as_utf8(value))
  }, "")
  paste0(route, "?", paste0(names(query), "=", values, collapse = "&"))
}

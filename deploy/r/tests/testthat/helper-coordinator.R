# These tests open no socket. The repository's tests/service/test_r.py uses a real coordinator.

secret <- "s3cret-t0ken"
some_id <- "0123456789abcdef"
hostile <- c("%s%n%d", "{stop('run')}", "`); stop('run'); (`", "a\u001b[2J\a\r\nb\u009b\u202e", "Z\u00fcrich \u6771\u4eac", "NA")

answer <- function(value, status = 200) {
  list(status_code = status, content = if (is.character(value)) charToRaw(value) else to_json(value))
}

problem <- function(code, detail, status = 422, ...) {
  answer(list(code = code, detail = detail, ...), status)
}

outage <- answer("<html>Bad gateway</html>", 502)
accepted <- answer(list(id = some_id))

# A connection that gives these answers in turn, and keeps the requests in `sent`.
scripted <- function(..., url = "https://coordinator.invalid", patience = 5) {
  answers <- list(...)
  con <- new_connection(url, secret, patience = patience, send = function(con, route, method, body, headers) {
    request <- list(url = con$urls[1], route = route, body = body, headers = headers)
    con$sent <- c(con$sent, list(request))
    answers[[min(length(con$sent), length(answers))]]
  })
  con$methods <- list(m = list(json_schema = from_json(charToRaw('{
    "properties": {
      "sites": {"anyOf": [{"type": "array", "items": {"type": "string"}}, {"type": "null"}]},
      "where": {"type": "array", "items": {"type": "string"}},
      "levels": {"type": "object", "additionalProperties": {"type": "array"}},
      "joint": {"anyOf": [{"type": "boolean"}, {"type": "array"}]},
      "externals": {"type": "array", "items": {"oneOf": [{"$ref": "#/$defs/Study"}]}}
    },
    "type": "object",
    "$defs": {"Study": {"type": "object", "properties": {
      "se": {"anyOf": [{"type": "object"}, {"type": "array"}]},
      "covariance": {"type": "array", "items": {"type": "array"}}
    }}}
  }'))))
  con
}

# The JSON of a job's fields, without its method.
sent_as <- function(...) {
  rawToChar(to_json(as_job(list(method = "m", ...), scripted())[-1]))
}

example_result <- function() {
  fed_read_result(system.file("extdata", "pooled.json", package = "fedinfer"))
}

expect_no_controls <- function(lines) {
  expect_false(any(grepl("[\\p{Cc}\\p{Cf}]", enc2utf8(lines), perl = TRUE)))
}

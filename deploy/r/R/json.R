# JSON is held as nested lists: an object has names, even if it is empty, an array has none, and null is NULL.
# Nothing is simplified, so what is read can be written back as it came.

from_json <- function(bytes) {
  text <- rawToChar(bytes)
  Encoding(text) <- "UTF-8"
  # R's strings cannot hold NUL, and the parser would cut the text short there.
  text <- gsub("\\\\\\\\(*SKIP)(*FAIL)|\\\\u0000", "\\\\ufffd", text, perl = TRUE)
  # Not fromJSON(), which would open text that looks like a path or a URL.
  jsonlite::parse_json(text)
}

to_json <- function(value) {
  text <- jsonlite::toJSON(with_exact_numbers(value), auto_unbox = TRUE, null = "null", json_verbatim = TRUE)
  charToRaw(enc2utf8(text))
}

# jsonlite writes at most 15 digits, and a double needs 17.
with_exact_numbers <- function(value) {
  if (is.list(value)) {
    lapply(value, with_exact_numbers)
  } else if (is.double(value)) {
    structure(sprintf("%.17g", value), class = "json")
  } else {
    value
  }
}

`%||%` <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}

# A data frame from an array of objects. Each of `...` is a key, with the NA of its type.
as_table <- function(rows, ...) {
  blanks <- list(...)
  list2DF(Map(function(key, blank) {
    cell <- function(row) if (is.list(row[[key]])) listing(row[[key]]) else row[[key]] %||% blank
    vapply(rows, cell, blank, USE.NAMES = FALSE)
  }, names(blanks), blanks))
}

as_time <- function(text) {
  as.POSIXct(text, tz = "UTC", format = "%Y-%m-%dT%H:%M:%OS")
}

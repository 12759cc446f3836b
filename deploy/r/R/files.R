# Reports, bundles and results as files.

fed_save_report <- function(x, file) {
  download(x, "/report", file)
}

fed_save_bundle <- function(x, file) {
  download(x, "/bundle", file)
}

download <- function(x, route, file) {
  if (inherits(x, "fedinfer_result")) {
    x <- attr(x, "analysis") %||%
      fail("invalid_spec", "This result was read from a file. Give its analysis, from fed_analysis().")
  }
  check_class(x, c("analysis", "study"), "x")
  check_string(file, "file")
  content <- request(x$con, paste0(x$route, route))
  cannot <- function(condition) fail("invalid_config", "Cannot write ", file, ": ", conditionMessage(condition))
  tryCatch(writeBin(content, file), error = cannot, warning = cannot)
  invisible(file)
}

fed_read_result <- function(file) {
  check_string(file, "file")
  if (!utils::file_test("-f", file)) fail("invalid_config", "There is no file ", file, ".")
  bytes <- readBin(file, "raw", file.size(file))
  if (identical(bytes[1:3], as.raw(c(0xef, 0xbb, 0xbf)))) bytes <- bytes[-(1:3)]
  fields <- tryCatch(from_json(bytes), error = function(error) NULL)
  if (!all(c("method", "estimates", "sites", "warnings", "provenance") %in% names(fields))) {
    fail("invalid_data", file, " is not a result as JSON in UTF-8.")
  }
  raise_warnings(new_result(fields))
}

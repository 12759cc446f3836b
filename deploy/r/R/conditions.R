# Errors and warnings. None carries its call, since a call may spell out the token.

error_parents <- c(
  invalid_formula = "invalid_spec",
  limit_exceeded = "invalid_spec",
  too_few_sites = "analysis_failed",
  cancelled = "analysis_failed",
  replay_mismatch = "analysis_failed"
)

fail <- function(code, ..., fields = list()) {
  codes <- c(code, error_parents[names(error_parents) == code], "error")
  lines <- strsplit(paste0(...), "\n", fixed = TRUE)[[1]]
  stop(errorCondition(
    paste(printable(lines), collapse = "\n"),
    code = code, fields = fields, class = unique(paste0("fedinfer_", codes))
  ))
}

warn <- function(code, ...) {
  warning(warningCondition(
    printable(paste0(code, ": ", ...)),
    code = code, class = c(paste0("fedinfer_warning_", code), "fedinfer_warning")
  ))
}

inform <- function(...) {
  message(printable(paste0(...)), domain = NA)
}

is_string <- function(x) {
  is.character(x) && length(x) == 1 && !is.na(x)
}

check_string <- function(x, name) {
  if (!is_string(x) || !nzchar(x)) fail("invalid_spec", "`", name, "` must be one piece of text.")
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) fail("invalid_spec", "`", name, "` must be TRUE or FALSE.")
}

check_seconds <- function(x, name) {
  if (!is.numeric(x) || !isTRUE(x >= 0)) fail("invalid_spec", "`", name, "` must be a number of seconds.")
}

check_class <- function(x, kinds, name) {
  if (!inherits(x, paste0("fedinfer_", kinds))) {
    makers <- c(connection = "fed_connect()", analysis = "fed_submit()", study = "fed_study()")[kinds]
    fail("invalid_spec", "`", name, "` must come from ", paste(makers, collapse = " or "), ".")
  }
}

# A result is the coordinator's JSON as nested lists, with the methods of a fitted model.

new_result <- function(fields, analysis = NULL) {
  structure(fields, analysis = analysis, class = "fedinfer_result")
}

raise_warnings <- function(result, prefix = "") {
  for (found in result[["warnings"]]) warn(found[["code"]], prefix, found[["message"]])
  result
}

coef.fedinfer_result <- function(object, ..., comparison = NULL) {
  rows <- as.data.frame(object, comparison = comparison)
  stats::setNames(rows$estimate, rows$term)
}

confint.fedinfer_result <- function(object, parm, level = NULL, ..., comparison = NULL) {
  alpha <- alpha_of(object)
  if (!is.null(level) && !(is.numeric(level) && isTRUE(abs(level - (1 - alpha)) < 1e-12))) {
    fail(
      "invalid_spec", "This result has only the method's own ", percent(1 - alpha), "% intervals. ",
      "For another level, run the job again with `alpha` set to 1 - level."
    )
  }
  rows <- as.data.frame(object, comparison = comparison)
  bounds <- cbind(rows$lower, rows$upper)
  dimnames(bounds) <- list(rows$term, paste(percent(c(alpha / 2, 1 - alpha / 2)), "%"))
  if (missing(parm)) {
    return(bounds)
  }
  chosen <- if (is.character(parm)) match(as_utf8(parm), rows$term) else seq_along(rows$term)[parm]
  if (anyNA(chosen)) fail("invalid_spec", "`parm` must be among the result's terms: ", listing(rows$term, 20), ".")
  bounds[chosen, , drop = FALSE]
}

vcov.fedinfer_result <- function(object, ...) {
  stored <- object[["details"]][["correlation"]]
  if (!length(stored)) {
    fail("invalid_spec", "This result has no covariance. One of `pooled` has, with up to 500 coefficients.")
  }
  terms <- as.character(stored[["terms"]])
  rows <- as.data.frame(object)
  errors <- rows$se[match(terms, rows$term)]
  correlation <- matrix(unlist(stored[["matrix"]]), length(terms), byrow = TRUE, dimnames = list(terms, terms))
  correlation * outer(errors, errors)
}

as.data.frame.fedinfer_result <- function(x, row.names = NULL, optional = FALSE, ..., comparison = NULL) {
  rows <- x[["estimates"]]
  if (!is.null(comparison)) {
    check_string(comparison, "comparison")
    known <- names(x[["comparisons"]])
    rows <- x[["comparisons"]][[as_utf8(comparison)]] %||% fail(
      "invalid_spec", "There is no comparison '", comparison, "'. The result has ",
      if (length(known)) listing(known) else "none", "."
    )
  }
  table <- as_table(
    rows,
    term = NA_character_, estimate = NA_real_, se = NA_real_, lower = NA_real_, upper = NA_real_, p_value = NA_real_
  )
  if (!is.null(row.names)) row.names(table) <- row.names
  table
}

print.fedinfer_result <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  job <- x[["provenance"]][["spec"]]
  event <- x[["details"]][["design"]][["event"]]
  seed <- paste("seed", format(x[["provenance"]][["seed"]], scientific = FALSE))
  show_lines(
    job[["title"]], paste(c(x[["method"]], job[["family"]], seed), collapse = " | "), job[["formula"]],
    if (length(job[["where"]])) paste("Where", paste(job[["where"]], collapse = "; ")),
    if (length(event)) paste0("The event is ", event[["column"]], " = ", event[["value"]], ".")
  )
  for (found in x[["warnings"]]) {
    show_lines("", strwrap(printable(paste0("WARNING (", found[["code"]], "): ", found[["message"]])), exdent = 2))
  }
  show_lines("", paste0("Estimates, with ", percent(1 - alpha_of(x)), "% intervals"))
  show_table(as.data.frame(x), digits)
  show_lines("", "Sites")
  show_table(as_table(
    x[["sites"]],
    name = NA_character_, n = NA_integer_, dropped = NA_integer_, suppressed = NA_integer_, status = NA_character_,
    members = NA_character_, reason = NA_character_
  ))
  if (length(x[["comparisons"]])) show_lines("", paste("Comparisons:", listing(names(x[["comparisons"]]))))
  invisible(x)
}

alpha_of <- function(result) {
  result[["provenance"]][["spec"]][["alpha"]]
}

percent <- function(share) {
  sprintf("%.10g", 100 * share)
}

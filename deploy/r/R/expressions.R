# R's formulas and expressions as the coordinator's text. Nothing in them is evaluated.
#
# deparse() writes backslash escapes, which the coordinator does not read, garbles accented letters in some
# locales, and rounds to 15 digits. So each string, unusual name and long number is swapped for a numbered slot,
# and put back afterwards.

coordinator_words <- c("and", "or", "not", "in", "is", "true", "false", "True", "False", "TRUE", "FALSE", "NA", "Inf")
formula_packages <- c("base", "dplyr", "forcats", "rms", "splines", "stats", "survival")

expression_text <- function(expression) {
  if (is_call_to(expression, "~") && length(expression) == 2) expression <- expression[[2]]
  # deparse() heeds these, and a term's name should not.
  before <- options(OutDec = ".", scipen = 0)
  on.exit(options(before))
  slots <- character()
  slot <- function(text) {
    slots <<- c(slots, text)
    paste0("@", length(slots))
  }
  lines <- deparse(with_slots(expression, slot), width.cutoff = 500, backtick = TRUE, control = NULL)
  text <- paste(trimws(lines), collapse = " ")
  places <- gregexpr("`@[0-9]+`", text)
  regmatches(text, places) <- list(slots[as.integer(gsub("[`@]", "", regmatches(text, places)[[1]]))])
  text
}

with_slots <- function(node, slot) {
  if (is_call_to(node, "+") && length(node) == 3) {
    # In a loop, since a sum of a thousand terms is nested too deeply for recursion.
    terms <- list()
    while (is_call_to(node, "+") && length(node) == 3) {
      terms <- c(list(node[[3]]), terms)
      node <- node[[2]]
    }
    Reduce(function(left, right) call("+", left, right), lapply(c(list(node), terms), with_slots, slot))
  } else if (is.call(node)) {
    parts <- as.list(unclass(node))
    arguments <- lapply(parts[-1], with_slots, slot)
    if (!is.null(names(arguments))) names(arguments) <- vapply(names(arguments), slotted_name, "", slot)
    as.call(c(without_package(parts[[1]]), arguments))
  } else if (is.name(node)) {
    if (nzchar(node)) as.name(slotted_name(as.character(node), slot)) else node
  } else {
    slotted_value(node, slot)
  }
}

slotted_name <- function(name, slot) {
  is_plain <- grepl("^([A-Za-z][A-Za-z0-9._]*|\\.?)$", name, perl = TRUE, useBytes = TRUE)
  if (is_plain && !name %in% coordinator_words) name else slot(enclosed(name, "`"))
}

# A constant, or any vector that bquote() has put in.
slotted_value <- function(value, slot) {
  if (is.factor(value) || inherits(value, "Date")) value <- as.character(value)
  if (!is.atomic(value) || is.object(value) || !length(value)) {
    fail("invalid_formula", "An expression cannot hold an empty value, or one of class ", class(value)[1], ".")
  }
  if (length(value) > 1) {
    as.call(c(as.name("c"), lapply(unname(value), slotted_value, slot)))
  } else if (is.na(value)) {
    NA
  } else if (is.character(value)) {
    as.name(slot(enclosed(value, c("\"", "'"))))
  } else if (is.double(value) && value < 0) {
    call("-", slotted_value(-value, slot))
  } else if (is.double(value) && as.double(sprintf("%.15g", value)) != value) {
    as.name(slot(sprintf("%.17g", value)))
  } else {
    as.vector(value)
  }
}

enclosed <- function(text, marks) {
  text <- as_utf8(text)
  for (mark in marks) {
    if (!grepl(mark, text, fixed = TRUE)) {
      return(paste0(mark, text, mark))
    }
  }
  fail("invalid_formula", "An expression cannot quote text with ", paste(marks, collapse = " and "), ": ", text)
}

# survival::Surv is Surv.
without_package <- function(callee) {
  if (is_call_to(callee, "::") && as.character(callee[[2]]) %in% formula_packages) callee[[3]] else callee
}

is_call_to <- function(node, name) {
  is.call(node) && identical(node[[1]], as.name(name))
}

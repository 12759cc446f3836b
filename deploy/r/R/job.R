# R's values as a job's JSON. R cannot tell "age" from ["age"], or {} from [], so the method's schema decides.

as_job <- function(fields, con) {
  if (!is.list(fields)) fail("invalid_spec", "A job must be a list of its fields.")
  method <- fields[["method"]]
  check_string(method, "method")
  # An unknown method has no schema, and is left for the coordinator to refuse.
  schema <- known_methods(con)[[method]][["json_schema"]]
  fields <- Filter(Negate(is.null), fields)
  if (!all(nzchar(names(fields)))) fail("invalid_spec", "Give each field its name, as in `family = binomial`.")
  model <- fields[["model"]]
  if (is.list(model) && !inherits(model, "fedinfer_result") && !is.null(model[["method"]])) {
    fields[["model"]] <- structure(as_job(model, con), class = "fedinfer_json")
  }
  shaped(fields, list(schema), schema[["$defs"]], NULL)
}

# `schemas` are those that the value may fit, `definitions` what they refer to, and `path` the value's place.
shaped <- function(value, schemas, definitions, path) {
  if (inherits(value, c("fedinfer_result", "fedinfer_json"))) {
    return(unclass(value)[seq_along(value)])
  }
  if (is.null(value)) {
    return(NULL)
  }
  value <- plain_value(value, path)
  schemas <- alternatives(schemas, definitions)
  shape <- shape_of(value, unlist(lapply(schemas, `[[`, "type")))
  if (shape == "scalar") {
    unname(value)
  } else if (shape == "array") {
    items <- lapply(schemas, `[[`, "items")
    lapply(unname(as.list(value)), shaped, items, definitions, path)
  } else {
    keys <- as_utf8(as.character(names(value)))
    if (anyNA(keys) || !all(nzchar(keys)) || anyDuplicated(keys)) {
      fail("invalid_spec", "Each part of ", place(path), " needs a name of its own.")
    }
    # One key may be a number in one kind of object and an array in another, as a study's `se` is.
    takes_keys <- function(schema) {
      !isFALSE(schema[["additionalProperties"]]) || all(keys %in% names(schema[["properties"]]))
    }
    fitting <- Filter(takes_keys, schemas)
    if (length(fitting)) schemas <- fitting
    stats::setNames(Map(function(part, key) {
      own <- lapply(schemas, function(schema) schema[["properties"]][[key]] %||% schema[["additionalProperties"]])
      shaped(part, own, definitions, c(path, key))
    }, as.list(value), keys), keys)
  }
}

alternatives <- function(schemas, definitions) {
  unlist(recursive = FALSE, lapply(Filter(is.list, schemas), function(schema) {
    reference <- schema[["$ref"]]
    inner <- if (is.null(reference)) c(schema[["anyOf"]], schema[["oneOf"]]) else definitions[basename(reference)]
    if (length(inner)) alternatives(inner, definitions) else list(schema)
  }))
}

shape_of <- function(value, types) {
  takes_array <- "array" %in% types
  takes_object <- "object" %in% types
  is_named <- !is.null(names(value))
  if (takes_object && (is_named || !length(value))) {
    "object"
  } else if (is.atomic(value) && length(value) == 1) {
    # `joint` takes TRUE, or an array of terms.
    if (takes_array && !(is.logical(value) && "boolean" %in% types)) "array" else "scalar"
  } else if (is_named && !takes_array) {
    "object"
  } else {
    "array"
  }
}

# A list, or a vector of text, numbers or flags.
plain_value <- function(value, path) {
  if (identical(path[length(path)], "family") && (is.function(value) || inherits(value, "family"))) {
    family_name(value)
  } else if (is.expression(value)) {
    as.list(value)
  } else if (is.language(value)) {
    expression_text(value)
  } else if (is.data.frame(value)) {
    is_given <- function(cell) !is.atomic(cell) || !all(is.na(cell))
    lapply(seq_len(nrow(value)), function(row) Filter(is_given, lapply(value, `[[`, row)))
  } else if (is.matrix(value)) {
    stats::setNames(lapply(seq_len(nrow(value)), function(row) unname(value[row, ])), rownames(value))
  } else if (is.list(value)) {
    unclass(value)
  } else {
    plain_vector(value, path)
  }
}

plain_vector <- function(value, path) {
  if (is.factor(value) || inherits(value, "Date")) value <- stats::setNames(as.character(value), names(value))
  if (!is.character(value) && !is.numeric(value) && !is.logical(value)) {
    fail("invalid_spec", "A value of class ", class(value)[1], " cannot be sent as ", place(path), ".")
  }
  # As null, NA would quietly ask for the field's default.
  if (anyNA(value) || any(is.infinite(value))) {
    fail("invalid_spec", "There is an NA or an infinity in ", place(path), ".")
  }
  stats::setNames(if (is.character(value)) as_utf8(as.vector(value)) else as.vector(value), names(value))
}

family_name <- function(family) {
  if (is.function(family)) family <- family()
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  if (!inherits(family, "family") || !identical(unname(links[family$family]), family$link)) {
    fail(
      "invalid_spec", "Of R's families, only gaussian, binomial and poisson can be fitted, each with its default ",
      "link. For overdispersion, give variance = \"robust\"."
    )
  }
  family$family
}

place <- function(path) {
  if (length(path)) paste0("`", paste(path, collapse = "$"), "`") else "the job"
}

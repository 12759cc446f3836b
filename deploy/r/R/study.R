# Propose and run studies.

fed_studies <- function(con, limit = 50, offset = 0) {
  rows <- lapply(fetch(con, with_query("/v1/studies", limit = limit, offset = offset)), function(study) {
    c(study, list(pending = as.list(pending_sites(study))))
  })
  as_table(
    rows,
    id = NA_character_, title = NA_character_, version = NA_integer_, people = NA_character_, pending = NA_character_
  )
}

fed_study <- function(con, id) {
  reference(con, id, "study", "/v1/studies/")
}

fed_propose <- function(con, title, purpose, jobs, ...) {
  check_class(con, "connection", "con")
  proposal <- as_proposal(con, jobs, list(title = title, purpose = purpose, ...))
  fed_study(con, fetch(con, "/v1/studies", "POST", proposal, repeatable = FALSE, expect = "id")[["id"]])
}

fed_amend <- function(study, title, purpose, jobs, ...) {
  check_class(study, "study", "study")
  proposal <- as_proposal(study$con, jobs, list(title = title, purpose = purpose, ...))
  fetch(study$con, study$route, "PUT", proposal, expect = "id")
  invisible(study)
}

as_proposal <- function(con, jobs, fields) {
  if (!is.list(jobs) || !all(vapply(jobs, is.list, NA))) {
    fail("invalid_spec", "`jobs` must be a list of jobs, each a list of its fields.")
  }
  # A study's cohort, sites and levels have the form that they have in every job.
  schema <- known_methods(con)[["pooled"]][["json_schema"]]
  schema[["properties"]][["people"]] <- list(type = "array")
  jobs <- Map(function(job, name) {
    if (nzchar(name) && is.null(job[["title"]])) job[["title"]] <- name
    as_job(job, con)
  }, jobs, names(jobs) %||% character(length(jobs)))
  c(shaped(Filter(Negate(is.null), fields), list(schema), schema[["$defs"]], NULL), list(jobs = unname(jobs)))
}

fed_run_study <- function(study, wait_for_approval = TRUE, timeout = Inf, progress = interactive()) {
  check_class(study, "study", "study")
  check_flag(wait_for_approval, "wait_for_approval")
  check_seconds(timeout, "timeout")
  check_flag(progress, "progress")
  deadline <- now() + timeout
  status <- if (wait_for_approval) await_approval(study, deadline, progress) else fed_status(study)
  jobs <- lapply(status[["jobs"]], `[[`, "job")
  # One after another, since what a site leaves out of a job depends on those before it.
  results <- lapply(jobs, run_planned, study$con, deadline, progress)
  Filter(Negate(is.null), stats::setNames(results, vapply(jobs, `[[`, "", "title")))
}

# The job goes back untouched, since the sites answer only what their operators approved.
run_planned <- function(job, con, deadline, progress) {
  if (progress) inform("Running '", job[["title"]], "'")
  skip <- function(error) {
    warn(error$code, "The job '", job[["title"]], "' has no result. ", conditionMessage(error))
    NULL
  }
  result <- tryCatch(
    await_result(submit_json(con, job), deadline, progress),
    fedinfer_analysis_failed = skip, fedinfer_invalid_data = skip, fedinfer_invalid_spec = skip
  )
  raise_warnings(result, paste0("In '", job[["title"]], "': "))
}

await_approval <- function(study, deadline, progress) {
  shown <- NULL
  repeat {
    status <- fetch(study$con, study$route, patience = min(study$con$patience, deadline - now()), expect = "id")
    pending <- pending_sites(status)
    if (!length(pending)) {
      return(status)
    }
    if (now() >= deadline) {
      fail("wait_timeout", "The operators of ", listing(pending), " have yet to approve the study.")
    }
    if (progress && !identical(pending, shown)) inform("Waiting for ", listing(pending), " to approve the study.")
    shown <- pending
    Sys.sleep(max(0, min(1, deadline - now())))
  }
}

pending_sites <- function(status) {
  names(Filter(function(standing) standing == "pending", status[["sites"]]))
}

print.fedinfer_study <- function(x, ...) {
  show_lines(paste0("<fedinfer study ", x$id, ">"))
  invisible(x)
}

print.fedinfer_study_status <- function(x, ...) {
  show_lines(
    paste0(x[["title"]], ": study ", x[["id"]], ", version ", x[["version"]]),
    paste("Fingerprint:", x[["fingerprint"]]), ""
  )
  show_table(list(site = names(x[["sites"]]), approval = chartr("_", " ", as.character(x[["sites"]]))))
  show_lines("")
  jobs <- lapply(x[["jobs"]], function(entry) {
    latest <- entry[["analysis"]]
    list(
      job = entry[["job"]][["title"]], method = entry[["job"]][["method"]], analysis = latest[["id"]],
      state = latest[["state"]] %||% "not run", warnings = latest[["warnings"]]
    )
  })
  show_table(as_table(
    jobs,
    job = NA_character_, method = NA_character_, analysis = NA_character_, state = NA_character_,
    warnings = NA_character_
  ))
  invisible(x)
}

# Submit and follow analyses.

fed_submit <- function(con, method, formula = NULL, ...) {
  check_class(con, "connection", "con")
  fields <- if (is.list(method)) method else list(method = method)
  submit_json(con, as_job(c(fields, list(formula = formula, ...)), con))
}

submit_json <- function(con, job) {
  # The key makes it safe to send the job again when the answer is lost.
  headers <- list(`Idempotency-Key` = unique_key())
  fed_analysis(con, fetch(con, "/v1/analyses", "POST", job, headers, con$patience, expect = "id")[["id"]])
}

fed_run <- function(con, method, formula = NULL, ..., timeout = Inf, progress = interactive()) {
  check_seconds(timeout, "timeout")
  check_flag(progress, "progress")
  fed_wait(fed_submit(con, method, formula, ...), timeout, progress)
}

fed_analysis <- function(con, id) {
  reference(con, id, "analysis", "/v1/analyses/")
}

reference <- function(con, id, kind, route) {
  check_class(con, "connection", "con")
  if (!is_string(id) || !grepl("^[0-9a-f]{16}$", id)) {
    fail("invalid_spec", "`id` must be 16 hexadecimal digits, as text.")
  }
  structure(list(id = id, route = paste0(route, id), con = con), class = paste0("fedinfer_", kind))
}

fed_analyses <- function(con, study = NULL, search = NULL, limit = 50, offset = 0) {
  if (inherits(study, "fedinfer_study")) study <- study$id
  route <- with_query("/v1/analyses", study = study, search = search, limit = limit, offset = offset)
  analyses <- as_table(
    fetch(con, route),
    id = NA_character_, title = NA_character_, method = NA_character_, formula = NA_character_,
    state = NA_character_, warnings = NA_character_, analyst = NA_character_, study = NA_character_,
    submitted_at = NA_character_, queued = NA
  )
  analyses$submitted_at <- as_time(analyses$submitted_at)
  analyses
}

fed_status <- function(x) {
  check_class(x, c("analysis", "study"), "x")
  structure(fetch(x$con, x$route, expect = "id"), class = paste0(class(x)[1], "_status"))
}

fed_cancel <- function(analysis) {
  check_class(analysis, "analysis", "analysis")
  status <- fetch(analysis$con, paste0(analysis$route, "/cancel"), "POST", expect = "id")
  invisible(structure(status, class = "fedinfer_analysis_status"))
}

fed_wait <- function(analysis, timeout = Inf, progress = interactive()) {
  check_class(analysis, "analysis", "analysis")
  check_seconds(timeout, "timeout")
  check_flag(progress, "progress")
  raise_warnings(await_result(analysis, now() + timeout, progress))
}

await_result <- function(analysis, deadline, progress) {
  resume <- paste0("It goes on at the coordinator, and fed_analysis(con, \"", analysis$id, "\") finds it again.")
  time_out <- function(...) {
    if (now() >= deadline) fail("wait_timeout", "The analysis has not ended yet. ", resume)
  }
  look <- function(route, expect) {
    withCallingHandlers(
      fetch(analysis$con, route, patience = min(analysis$con$patience, deadline - now()), expect = expect),
      fedinfer_unreachable = time_out
    )
  }
  withCallingHandlers(interrupt = function(condition) inform("Stopped waiting for the analysis. ", resume), {
    status <- look(analysis$route, "state")
    shown <- NULL
    while (status[["state"]] == "running") {
      if (progress) shown <- show_progress(status, shown)
      time_out()
      wait <- round(max(0, min(deadline - now(), longest_poll)), 3)
      status <- look(with_query(analysis$route, wait = wait, after = if (progress) status[["revision"]]), "state")
    }
    new_result(look(paste0(analysis$route, "/result"), "estimates"), analysis)
  })
}

queued_text <- "Queued behind the same analyst's other analyses"

# A line when a round opens, when a site awaits its operator, and when one last site is awaited.
show_progress <- function(status, shown) {
  if (isTRUE(status[["queued"]])) {
    if (!identical(shown, queued_text)) inform(queued_text)
    return(queued_text)
  }
  progress <- status[["progress"]]
  moment <- list(progress[["round"]], length(progress[["waiting"]]) == 1, progress[["approving"]])
  if (!is.null(progress) && !identical(moment, shown)) inform(progress_text(progress))
  moment
}

progress_text <- function(progress) {
  waiting <- progress[["waiting"]]
  approving <- progress[["approving"]]
  lost <- names(progress[["lost"]])
  total <- length(unique(unlist(c(waiting, progress[["answered"]], lost))))
  paste0(
    "Round ", progress[["round"]], ", ", progress[["title"]], ": ", length(progress[["answered"]]), " of ", total, ", ",
    if (length(waiting)) paste("waiting for", listing(waiting, 5)) else "combining",
    if (length(approving)) paste0("; ", listing(approving, 5), " must first approve"),
    if (length(lost)) paste("; no summary from", listing(lost, 5))
  )
}

print.fedinfer_analysis <- function(x, ...) {
  show_lines(paste0("<fedinfer analysis ", x$id, ">"))
  invisible(x)
}

print.fedinfer_analysis_status <- function(x, ...) {
  show_lines(
    paste0("Analysis ", x[["id"]], " (", x[["method"]], "): ", x[["state"]]),
    x[["title"]], x[["formula"]], x[["error"]][["detail"]],
    if (isTRUE(x[["queued"]])) queued_text else if (!is.null(x[["progress"]])) progress_text(x[["progress"]]),
    if (length(x[["warnings"]])) paste("Warnings:", listing(x[["warnings"]]))
  )
  invisible(x)
}

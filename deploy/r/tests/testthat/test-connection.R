test_that("plain HTTP is refused off loopback, unless it is allowed", {
  for (url in c("http://localhost:8470", "http://127.0.0.1", "http://[::1]:1/a", "https://a.invalid")) {
    expect_equal(checked_urls(paste0(url, "/"), FALSE), url)
  }
  hosts <- c("a.invalid", "localhost.invalid", "127.0.0.1.invalid", "127.0.0.256", "localhost,HTTP://a.invalid")
  for (url in paste0("http://", hosts)) {
    expect_error(checked_urls(url, FALSE), "not encrypted", class = "fedinfer_invalid_config")
    expect_no_error(checked_urls(url, TRUE))
  }
  for (url in list("", NA, NULL, "a.invalid", "file:///a", "http://localhost@a.invalid", "http://localhost#.invalid")) {
    expect_error(checked_urls(url, TRUE), "must look like", class = "fedinfer_invalid_config")
  }
})

test_that("the token is in no object and no error", {
  con <- scripted(accepted)
  analysis <- fed_analysis(con, some_id)
  expect_no_match(capture.output(con, analysis, str(analysis), str(as.list.environment(con))), secret)
  con$send <- send_http
  expect_length(grepRaw(secret, serialize(analysis, NULL)), 0)
  for (error in list(
    expect_error(fed_connect(secret, "https://a.invalid"), class = "fedinfer_invalid_config"),
    expect_error(new_connection("https://a.invalid", paste0(secret, "\r\nX: 1")), class = "fedinfer_unauthenticated")
  )) {
    expect_length(grepRaw(secret, charToRaw(toString(error))), 0)
  }
  con$key <- "of another session"
  expect_error(fed_sites(con), "fed_connect", class = "fedinfer_unauthenticated")
})

test_that("the coordinator's errors keep its words, and get its classes", {
  con <- scripted(problem("invalid_formula", "100%s {x}\nline\033[2J", fields = list(formula = "bad")))
  error <- expect_error(fed_submit(con, "m"))
  expect_equal(class(error)[1:3], paste0("fedinfer_", c("invalid_formula", "invalid_spec", "error")))
  expect_equal(conditionMessage(error), "100%s {x}\nline\ufffd[2J")
  expect_equal(error$fields, list(formula = "bad"))
  expect_error(fed_sites(scripted(answer("<html>Sign in</html>"))), "not answer as", class = "fedinfer_unreachable")
  expect_error(fed_sites(scripted(answer("", 307))), "redirects", class = "fedinfer_invalid_config")
})

test_that("a job is sent again with its own key, which no seed repeats", {
  con <- scripted(outage, problem("rate_limited", "Slow down.", 429), accepted)
  for (time in 1:2) {
    set.seed(1)
    before <- .Random.seed
    expect_equal(fed_submit(con, "m")$id, some_id)
    expect_identical(.Random.seed, before)
  }
  keys <- vapply(con$sent, function(request) request$headers[["Idempotency-Key"]], "")
  expect_equal(match(keys, keys), c(1, 1, 1, 4))
})

test_that("a long outage is an error, and another address is tried", {
  expect_error(fed_submit(scripted(outage, patience = 0.1), "m"), "502", class = "fedinfer_unreachable")
  con <- scripted(outage, answer("[]"), url = "https://a.invalid, https://b.invalid")
  expect_equal(dim(fed_sites(con)), c(0, 5))
  expect_equal(con$sent[[2]]$url, "https://b.invalid")
})

test_that("waiting shows progress, survives an outage and can time out", {
  progress <- list(round = 1, title = "fit", waiting = as.list(hostile[c(1, 4)]), answered = list("a"))
  running <- answer(list(state = "running", revision = 7, progress = progress))
  con <- scripted(running, outage, running, answer(list(state = "succeeded")), answer(unclass(example_result())))
  said <- capture_messages(result <- fed_wait(fed_analysis(con, some_id), progress = TRUE))
  expect_length(said, 1)
  expect_match(said, "Round 1, fit: 1 of 3, waiting for %s%n%d, a", fixed = TRUE)
  expect_no_controls(trimws(said))
  expect_match(con$sent[[2]]$route, "?wait=30&after=7", fixed = TRUE)
  expect_equal(coef(result), coef(example_result()))
  for (con in list(scripted(running), scripted(outage))) {
    expect_error(fed_wait(fed_analysis(con, some_id), timeout = 0), some_id, class = "fedinfer_wait_timeout")
  }
  expect_error(fed_analysis(con, "../tokens"), class = "fedinfer_invalid_spec")
})

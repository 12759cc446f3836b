jobs <- c(
  '{"method":"m","title":"First %s","seed":9007199254740991,"levels":{"g":["a"]},"derive":{},"where":[],"tau":null}',
  '{"method":"m","title":"Second","alpha":0.30000000000000004}'
)

study_with <- function(standing) {
  answer(paste0('{"id":"1","sites":{"north":"', standing, '"},"jobs":[', toString(paste0('{"job":', jobs, "}")), "]}"))
}

test_that("a study's jobs go back as they came, in order, and one that fails stops no other", {
  ended <- answer(list(state = "ended"))
  con <- scripted(
    study_with("approved"), accepted, ended, problem("too_few_sites", "Too few."),
    accepted, ended, answer(unclass(example_result()))
  )
  expect_warning(
    results <- fed_run_study(fed_study(con, some_id), progress = FALSE),
    "'First %s' has no result. Too few.", class = "fedinfer_warning_too_few_sites"
  )
  expect_named(results, "Second")
  expect_identical(vapply(con$sent[c(2, 5)], function(request) rawToChar(request$body), ""), jobs)
})

test_that("no job starts before the operators have decided", {
  con <- scripted(study_with("pending"))
  expect_error(fed_run_study(fed_study(con, some_id), timeout = 0), "north", class = "fedinfer_wait_timeout")
  expect_length(con$sent, 1)
})

test_that("a proposal whose answer is lost is not made twice", {
  con <- scripted(outage, url = c("https://a.invalid", "https://b.invalid"))
  expect_error(fed_propose(con, "Title", "Purpose", list(A = list(method = "m"))), class = "fedinfer_unreachable")
  expect_length(con$sent, 1)
})

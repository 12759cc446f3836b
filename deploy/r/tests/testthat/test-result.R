test_that("a result answers as a fitted model does", {
  fit <- example_result()
  expect_named(coef(fit), c("Intercept", "x", "group[T.b]", "group[T.c]"))
  expect_equal(confint(fit), confint.default(fit))
  expect_equal(unname(sqrt(diag(vcov(fit)))), as.data.frame(fit)$se)
  expect_equal(confint(fit, "x", level = 0.95), confint(fit)[2, , drop = FALSE])
  expect_equal(confint(fit, -1), confint(fit, 2:4))
  expect_error(confint(fit, "y"), "Intercept, x", class = "fedinfer_invalid_spec")
  expect_error(coef(fit, comparison = "other"), "no comparison", class = "fedinfer_invalid_spec")
})

test_that("nothing is invented where the method gives nothing", {
  fit <- example_result()
  fit$estimates <- list(list(term = "x", estimate = 1L, se = NULL, lower = -3, upper = 2))
  fit$provenance$spec$alpha <- 0.1
  fit$details$correlation <- NULL
  expect_equal(confint(fit), matrix(c(-3, 2), 1, dimnames = list("x", c("5 %", "95 %"))))
  expect_error(confint(fit, level = 0.95), "own 90% intervals", class = "fedinfer_invalid_spec")
  expect_error(vcov(fit), "no covariance", class = "fedinfer_invalid_spec")
  expect_identical(as.data.frame(fit)$se, NA_real_)
})

test_that("names stay text, and control characters are not printed", {
  fit <- example_result()
  fit$estimates <- lapply(hostile, function(name) list(term = name, estimate = 1))
  fit$sites <- lapply(hostile, function(name) list(name = name, reason = name))
  fit$provenance$spec$title <- paste(hostile, collapse = "")
  fit$warnings <- list(list(code = "sites_differ", message = paste(hostile, collapse = "")))
  file <- tempfile()
  on.exit(unlink(file))
  writeBin(to_json(unclass(fit)), file)
  raised <- expect_warning(fit <- fed_read_result(file), "%s%n%d{", fixed = TRUE, class = "fedinfer_warning_sites_differ")
  expect_identical(names(coef(fit)), hostile)
  shown <- capture.output(fit)
  expect_match(shown, "WARNING (sites_differ)", fixed = TRUE, all = FALSE)
  expect_equal(sum(startsWith(shown, hostile[3])), 2)
  expect_no_controls(c(shown, conditionMessage(raised)))
})

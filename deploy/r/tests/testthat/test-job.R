test_that("JSON goes back as it came", {
  text <- paste0(
    '{"a":[],"b":{},"c":null,"d":[null,[1],["NA"],{"e":null}],"seed":9007199254740991,',
    '"x":0.30000000000000004,"y":true,"t":"\u6771 \\\\u0000 \\" \\u001b"}'
  )
  expect_identical(to_json(from_json(charToRaw(text))), charToRaw(text))
  expect_equal(from_json(charToRaw('["a\\u0000b"]')), list("a\ufffdb"))
  set.seed(1)
  numbers <- rnorm(500) * 10^runif(500, -300, 300)
  expect_identical(unlist(from_json(to_json(as.list(numbers)))), numbers)
})

test_that("the schema decides between a value, an array and an object", {
  expect_equal(sent_as(sites = "a", by = "b", tau = NULL), '{"sites":["a"],"by":"b"}')
  expect_equal(sent_as(sites = factor(c(x = "a", y = "b"))), '{"sites":["a","b"]}')
  expect_equal(sent_as(where = character(), levels = list()), '{"where":[],"levels":{}}')
  expect_equal(sent_as(levels = c(sex = "male")), '{"levels":{"sex":["male"]}}')
  expect_equal(sent_as(joint = TRUE), '{"joint":true}')
  expect_equal(sent_as(joint = "age"), '{"joint":["age"]}')
  expect_equal(
    sent_as(externals = list(list(se = 2, n = NULL), list(se = c(x = 2), covariance = matrix(4, dimnames = list("x", "x"))))),
    '{"externals":[{"se":[2],"n":null},{"se":{"x":2},"covariance":[[4]]}]}'
  )
  expect_equal(
    sent_as(externals = data.frame(name = c("A", "B"), n = c(1e6, NA))),
    '{"externals":[{"name":"A","n":1000000},{"name":"B"}]}'
  )
})

test_that("what JSON cannot hold is refused", {
  for (value in list(NA, NaN, Inf, c("a", NA), 1i, sum, globalenv(), list(a = 1, a = 2), list(a = 1, 2))) {
    expect_error(sent_as(seed = value), "`seed`", class = "fedinfer_invalid_spec")
  }
  expect_error(sent_as(alpha = 0.1, "unnamed"), "Give each field its name")
})

test_that("a family must have its default link", {
  expect_equal(sent_as(family = binomial), '{"family":"binomial"}')
  expect_equal(sent_as(model = list(family = poisson())), '{"model":{"family":"poisson"}}')
  for (family in list(binomial("probit"), gaussian("log"), quasipoisson, Gamma())) {
    expect_error(sent_as(family = family), "default link", class = "fedinfer_invalid_spec")
  }
})

test_that("expressions become the coordinator's text, and are not evaluated", {
  expect_equal(
    expression_text(survival::Surv(t, s == 2L) ~ splines::ns(x, df = 3) + `a b` * true + . - 1),
    "Surv(t, s == 2) ~ ns(x, df = 3) + `a b` * `true` + . - 1"
  )
  expect_equal(sent_as(where = ~ stop(a + (b + c))), '{"where":["stop(a + (b + c))"]}')
  expect_equal(sent_as(where = expression(a > 1, !is.na(b))), '{"where":["a > 1","!is.na(b)"]}')
  expect_equal(expression_text(bquote(x > .(0.1 + 0.2))), "x > 0.30000000000000004")
  expect_equal(expression_text(bquote(.(-0.1)^x * .(quote(a + b)) < Inf)), "(-0.1)^x * (a + b) < Inf")
  expect_equal(expression_text(bquote(x %in% .(factor(c(a = "u", b = "v"))))), 'x %in% c("u", "v")')
  expect_equal(expression_text(bquote(x >= .(as.Date("2024-01-31")))), 'x >= "2024-01-31"')
  expect_equal(expression_text(~ merge(x, `a b` = "`@1`") == `@2`), 'merge(x, `a b` = "`@1`") == `@2`')
  terms <- paste0("x", 1:3000)
  expect_equal(expression_text(reformulate(terms, "y")), paste("y ~", paste(terms, collapse = " + ")))
})

test_that("text in an expression stays one piece of text", {
  for (text in c(hostile, "back\\slash \\1")) {
    expect_identical(expression_text(bquote(x == .(text))), paste0('x == "', text, '"'))
  }
  expect_equal(expression_text(~ x == '" | y == "'), "x == '\" | y == \"'")
  expect_error(expression_text(~ x == "'\""), class = "fedinfer_invalid_formula")
  expect_error(expression_text(call("log", as.name("a` + `b"))), class = "fedinfer_invalid_formula")
})

test_that("R's options for printing do not reach a job", {
  before <- options(OutDec = ",", digits = 3)
  on.exit(options(before))
  expect_equal(sent_as(alpha = 0.03125, where = ~ x > 1.23456), '{"alpha":0.03125,"where":["x > 1.23456"]}')
  expect_equal(with_query("/", wait = 1.5, offset = 1e5, search = "a&b"), "/?wait=1.5&offset=100000&search=a%26b")
})

# Writes inference.json, from the project's root: Rscript tests/pooled/inference.R
suppressMessages({library(survey); library(survival); library(splines)})
ist <- read.csv("../shared/data/ist.csv", na.strings = "")
hie <- read.csv("../shared/data/randhie.csv", na.strings = "")
exact <- glm.control(epsilon = 1e-14, maxit = 50)

# Each level's mean prediction. Its variance is the delta method's, plus survey's for the patients' mix.
standardised <- function(fit, rows, column, levels) {
  rows <- rows[rownames(model.frame(fit)), ]
  at <- lapply(levels, function(level) {
    rows[[column]] <- level
    x <- model.matrix(delete.response(terms(fit)), rows, xlev = fit$xlevels)
    eta <- drop(x %*% coef(fit))
    list(mean = fit$family$linkinv(eta), gradient = colMeans(x * fit$family$mu.eta(eta)))
  })
  means <- sapply(at, `[[`, "mean")
  gradients <- sapply(at, `[[`, "gradient")
  mix <- svymean(means, svydesign(~1, strata = ~site, weights = ~1, data = rows))
  estimate <- unname(coef(mix))
  covariance <- unname(vcov(mix) + t(gradients) %*% vcov(fit) %*% gradients)
  error <- function(weights) sqrt(drop(weights %*% covariance %*% weights))
  unit <- diag(length(levels))
  others <- seq_along(levels)[-1]
  list(
    means = c(estimate, sqrt(diag(covariance))),
    differences = c(estimate[-1] - estimate[1], sapply(others, function(k) error(unit[k, ] - unit[1, ]))),
    ratios = c(estimate[-1] / estimate[1], sapply(others, function(k) error((unit[k, ] - unit[1, ]) / estimate)))
  )
}

wald <- function(fit, pattern) {
  chosen <- grep(pattern, names(coef(fit)))
  drop(coef(fit)[chosen] %*% solve(vcov(fit)[chosen, chosen], coef(fit)[chosen]))
}

stroke <- glm(dead_or_dep6m ~ aspirin * conscious + age + male, binomial, ist, control = exact)
visits <- glm(mdvis ~ female * xage + site, poisson, hie, control = exact)
hazard <- coxph(Surv(time, event) ~ aspirin + conscious + age + strata(site), ist, control = coxph.control(eps = 1e-11))
curved <- glm(dead_or_dep6m ~ ns(age, knots = c(60, 72, 80), Boundary.knots = c(40, 90)) + male, binomial, ist,
              control = exact)
gaps <- model.matrix(delete.response(terms(curved)), data.frame(age = c(50, 60, 80, 90, 72), male = 0))
gaps <- sweep(gaps[1:4, ], 2, gaps[5, ])
figures <- list(
  p_values = coef(summary(stroke))[c("aspirin", "male"), 4],
  covariance = vcov(stroke)[c("aspirin", "age"), c("(Intercept)", "male")],
  wald_conscious = wald(stroke, "^conscious"),
  wald_aspirin = wald(stroke, "aspirin"),
  wald_cox = wald(hazard, "^conscious"),
  wald_spline = wald(curved, "^ns"),
  curve = c(gaps %*% coef(curved), sqrt(diag(gaps %*% vcov(curved) %*% t(gaps)))),
  predicted = predict(stroke, ist[1:5, ], type = "response"),
  predicted_visits = predict(visits, hie[hie$site == "site2", ][1:5, ], type = "response"),
  predicted_cox = predict(hazard, ist[1:5, ], reference = "zero")
)
margins <- list(
  aspirin = standardised(stroke, ist, "aspirin", c(0, 1)),
  conscious = standardised(stroke, ist, "conscious", stroke$xlevels$conscious),
  female = standardised(visits, hie, "female", c(0, 1))
)
figures <- c(figures, unlist(margins, recursive = FALSE))
lines <- sapply(names(figures), function(name) {
  sprintf('  "%s": [%s]', name, paste(sprintf("%.12g", figures[[name]]), collapse = ", "))
})
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/pooled/inference.json")

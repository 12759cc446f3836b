# Writes metafor.json, the expected values of test_meta.py:  Rscript metafor.R > metafor.json
suppressMessages(library(metafor))
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = dat.bcg)
cases <- list(
  bcg = list(y = signif(as.numeric(bcg$yi), 6), se = signif(sqrt(bcg$vi), 6)),
  agreeing = list(y = c(0.30, 0.32, 0.28, 0.35), se = c(0.10, 0.20, 0.15, 0.30)),
  outlier = list(y = c(0.10, 0.15, 0.05, 0.12, 1.90), se = c(0.02, 0.05, 0.04, 0.10, 0.60)),
  two = list(y = c(-0.8, 0.1), se = c(0.2, 0.3))
)
array <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
object <- function(x, gap) paste0("{", gap, paste0('"', names(x), '": ', x, collapse = paste0(",", gap)), "}")
figures <- function(case) {
  # "adhoc" is Knapp and Hartung's adjustment, never below the plain standard error.
  control <- list(threshold = 1e-12, stepadj = 0.5, maxiter = 10000)
  fit <- rma(case$y, sei = case$se, method = "REML", test = "adhoc", control = control)
  plain <- rma(case$y, sei = case$se, method = "REML", control = control)
  new <- predict(fit)
  found <- list(
    estimates = case$y, errors = case$se, row = c(fit$b, fit$se, fit$ci.lb, fit$ci.ub),
    plain = c(plain$b, plain$se, plain$ci.lb, plain$ci.ub), prediction = c(new$pi.lb, new$pi.ub),
    spread = c(fit$tau2, fit$I2 / 100, fit$QE, fit$QEp), weights = weights(fit) / 100
  )
  if (fit$k > 2) {
    rest <- leave1out(fit)
    found <- c(found, list(
      without_estimate = rest$estimate, without_se = rest$se, without_lower = rest$ci.lb,
      without_upper = rest$ci.ub, without_tau_squared = rest$tau2, without_i_squared = rest$I2 / 100
    ))
  }
  object(sapply(found, array), "\n    ")
}
cat(object(sapply(cases, figures), "\n  "), "\n", sep = "")

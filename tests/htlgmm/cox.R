# Writes cox.json, from the project's root: Rscript tests/htlgmm/cox.R
library(survival)
swiss <- subset(read.csv("../shared/data/ist.csv", na.strings = ""), site == "SWIT")
fit <- coxph(Surv(time, event) ~ age + male + sbp + delay_h + aspirin, swiss, robust = TRUE,
             control = coxph.control(eps = 1e-11))
by_age <- concordance(Surv(time, event) ~ age, swiss, reverse = TRUE)
jsonlite::write_json(
  list(estimate = as.list(coef(fit)), se = as.list(sqrt(diag(vcov(fit)))),
       c_index = by_age$concordance, c_variance = by_age$var),
  "tests/htlgmm/cox.json", auto_unbox = TRUE, digits = 12, pretty = TRUE
)

# Writes reference.json:  Rscript reference.R ../../../shared/data > reference.json
library(survival)
ist <- read.csv(file.path(commandArgs(TRUE)[1], "ist.csv"), na.strings = "")
ist <- subset(ist, !is.na(time) & site %in% c("BRAS", "ITAL", "NORW", "SRI", "UK"))
ist$score <- round(with(ist, 0.04 * age + 0.2 * male + 1.2 * (conscious == "drowsy") + 2 * (conscious == "unconscious")), 9)
figures <- function(rows, strata) {
  formula <- reformulate(c("score", strata), "Surv(time, event)")
  pairs <- concordance(formula, rows, reverse = TRUE)
  fit <- coxph(formula, rows, control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  c(pairs$concordance, sqrt(pairs$var), coef(fit), sqrt(fit$var))
}
found <- c(
  lapply(split(ist, ist$site), figures, NULL),
  list(all = figures(ist, "strata(site)"), strata = figures(subset(ist, site == "UK"), "strata(aspirin)"))
)
cat(jsonlite::toJSON(found, digits = 10, pretty = TRUE), "\n")

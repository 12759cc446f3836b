# Writes reference.json:  Rscript reference.R ../../../shared/data > reference.json
library(survival)
ist <- read.csv(file.path(commandArgs(TRUE)[1], "ist.csv"), na.strings = "")
days <- c(0, 1, 2, 7, 14, 30, 60, 90, 120, 150, 179, 180, 181, 200, 250)
figures <- function(group) {
  fit <- survfit(reformulate(group, "Surv(time, event)"), ist)
  at <- summary(fit, times = days, extend = TRUE)
  table <- summary(fit, rmean = max(days))$table
  test <- survdiff(reformulate(c(group, "strata(site)"), "Surv(time, event)"), ist)
  daily <- summary(fit, times = 0:max(days), extend = TRUE)
  list(
    survival = at$surv, se = at$std.err, lower = at$lower, upper = at$upper, at_risk = at$n.risk,
    daily_sums = c(sum(daily$surv), sum(daily$lower), sum(daily$upper)),
    events = table[, "events"], mean = table[, "rmean"], mean_se = table[, "se(rmean)"],
    median = c(t(table[, c("median", "0.95LCL", "0.95UCL")])), log_rank = test$chisq
  )
}
groups <- c("aspirin", "conscious", "aspirin + male")
cat(jsonlite::toJSON(c(list(days = days), sapply(groups, figures, simplify = FALSE)), digits = 10, na = "null", pretty = TRUE), "\n")

# Rscript tests/hazards/reference.R ../shared/data/ist.csv > tests/hazards/reference.json
library(survival)
library(splines)
ist <- read.csv(commandArgs(TRUE)[1], na.strings = "")
ist <- ist[complete.cases(ist[c("time", "event", "aspirin", "age", "sbp", "conscious")]), ]

# The transform of time, as docs/proportional-hazards.md gives it.
ranks <- function(d) unsplit(lapply(split(d, d$site), function(s)
  sapply(s$time, function(t) sum(sign(t - s$time[s$event == 1])) / max(2 * sum(s$event), 1))), d$site)

zph <- function(formula, d) {
  fit <- coxph(formula, d, x = TRUE, control = coxph.control(eps = 1e-13, toler.chol = 1e-14))
  table <- cox.zph(fit, transform = function(t) ranks(d))$table
  list(events = fit$nevent, statistic = unname(table[, 1]), df = unname(table[, 2]), p_value = unname(table[, 3]))
}

# Each site's score and information at its own fit, on follow-up split at each event, continued linearly to zero.
own <- function(d, terms) {
  sums <- lapply(split(d, d$site), function(s) {
    fit <- coxph(reformulate(terms, "Surv(time, event)"), s, control = coxph.control(eps = 1e-13, toler.chol = 1e-14))
    long <- survSplit(Surv(time, event) ~ ., transform(s[c("event", terms)], time = s$time + 1), cut = s$time[s$event == 1] + 1)
    x <- as.matrix(long[terms])
    g <- sapply(long$time - 1, function(t) mean(sign(t - s$time[s$event == 1])) / 2)
    wide <- coxph(Surv(tstart, time, event) ~ x + I(x * g), long, init = c(coef(fit), 0 * coef(fit)), iter.max = 0)
    information <- solve(wide$var)
    cbind(colSums(residuals(wide, "score")) + information %*% coef(wide), information)
  })
  total <- Reduce(`+`, sums)
  trend <- length(terms) + seq_along(terms)
  v <- solve(solve(total[, -1])[trend, trend])
  u <- drop(v %*% solve(total[, -1], total[, 1])[trend])
  list(events = sum(d$event), statistic = unname(c(u^2 / diag(v), u %*% solve(v, u))))
}

late <- transform(ist, start = delay_h / 4)
late <- late[late$time > late$start, ]
few <- ist[ist$site %in% c("POLA", "NETH", "AUSL", "ARGE"), ]
cat(jsonlite::toJSON(list(
  plain = zph(Surv(time, event) ~ aspirin + age + sbp + conscious + strata(site), ist),
  spline = zph(Surv(time, event) ~ aspirin + ns(age, knots = c(60, 75), Boundary.knots = c(40, 90)) + aspirin:sbp + strata(site), ist),
  strata = zph(Surv(time, event) ~ aspirin + age + offset(sbp / 500) + strata(site, conscious), ist),
  late = zph(Surv(start, time, event) ~ aspirin + age + conscious + strata(site), late),
  own = own(few, c("aspirin", "age", "sbp"))
), auto_unbox = TRUE, digits = 12, pretty = TRUE), "\n")

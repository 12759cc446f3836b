# Writes survey.json, the expected values of test_against_r.py:
#   Rscript survey.R ../../../shared/data > survey.json
suppressMessages({library(sandwich); library(survey); library(survival); library(quantreg)})
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], name), na.strings = "")
ist <- transform(read("ist.csv"), w = 1 + sbp %% 7 / 3 + 2 * male, unit = paste(site, hospital))
# A family shares its income.
hie <- transform(read("randhie.csv"), w = num, unit = paste(site, income))
models <- list(
  gaussian = list(sbp ~ age + male + aspirin, ist, gaussian()),
  binomial = list(dead14 ~ age + conscious + aspirin, ist, quasibinomial()),
  poisson = list(mdvis ~ xage + female + coins, hie, quasipoisson()),
  cox = list(Surv(time, event) ~ age + conscious + aspirin + strata(site), ist)
)
tight <- glm.control(1e-14, 100)
fit <- function(family, cluster, weights, sites = NULL) {
  formula <- models[[family]][[1]]
  rows <- models[[family]][[2]]
  rows <- rows[complete.cases(rows[all.vars(formula)]) & (is.null(sites) | rows$site %in% sites), ]
  if (!weights) rows$w <- 1
  if (!cluster) rows$unit <- seq_len(nrow(rows))
  if (family == "cox") {
    found <- coxph(formula, rows, weights = w, cluster = unit, eps = 1e-11)
    # coxph alone leaves out the factor G / (G - 1).
    variance <- vcov(found) / (1 - 1 / length(unique(rows$unit)))
  } else if (weights) {
    found <- svyglm(formula, svydesign(~unit, weights = ~w, data = rows), family = models[[family]][[3]], control = tight)
    variance <- vcov(found)
  } else {
    found <- glm(formula, models[[family]][[3]], rows, control = tight)
    variance <- vcovCL(found, rows$unit, type = "HC0")
  }
  sprintf('{"estimate": %s, "se": %s}', array(coef(found)), array(sqrt(diag(variance))))
}
array <- function(x) paste0("[", paste(sprintf("%.11g", x), collapse = ", "), "]")
lines <- c()
for (family in names(models)) {
  lines[paste(family, "cluster")] <- fit(family, TRUE, FALSE)
  lines[paste(family, "weights")] <- fit(family, FALSE, TRUE)
  lines[paste(family, "cluster weights")] <- fit(family, TRUE, TRUE)
  lines[paste(family, "one site")] <- fit(family, TRUE, TRUE, if (family == "poisson") "site2" else "UK")
}
# Follow-up split at day 30, so that a patient has up to two rows, in strata within each site.
ist$patient <- seq_len(nrow(ist))
split <- survSplit(Surv(time, event) ~ ., subset(ist, time > 0 & site %in% c("UK", "ITAL")), cut = 30)
late <- coxph(Surv(tstart, time, event) ~ age + aspirin + strata(site, male), split, weights = w,
              cluster = patient, eps = 1e-11)
se <- sqrt(diag(vcov(late)) / (1 - 1 / length(unique(split$patient))))
lines["cox intervals"] <- sprintf('{"estimate": %s, "se": %s}', array(coef(late)), array(se))
median <- rq(xage ~ disea + mhi, 0.5, hie[hie$site == "site2", ], weights = w)
lines["quantile one site"] <- sprintf('{"estimate": %s}', array(coef(median)))
cat("{\n", paste0('  "', names(lines), '": ', lines, collapse = ",\n"), "\n}\n", sep = "")

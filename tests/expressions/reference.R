# Rscript tests/expressions/reference.R ../shared/data > tests/expressions/reference.json
# Each job's formula is given to R as it stands, on the pooled rows.
suppressMessages({library(survival); library(splines); library(rms); library(jsonlite)})
folder <- commandArgs(TRUE)[1]
data <- lapply(c(ist = "ist.csv", randhie = "randhie.csv"), function(f) read.csv(file.path(folder, f), na.strings = ""))
jobs <- fromJSON("tests/expressions/jobs.json", simplifyVector = FALSE)

fit <- function(job) {
  rows <- data[[job$data]]
  for (name in names(job$derive)) rows[[name]] <- eval(parse(text = job$derive[[name]]), rows)
  for (condition in job$where) rows <- subset(rows, eval(parse(text = condition), rows))
  formula <- as.formula(if (is.null(job$in_r)) job$formula else job$in_r)
  model <- if (job$family == "cox") {
    # Each site has a baseline hazard of its own.
    coxph(update(formula, . ~ . + strata(site)), rows, control = coxph.control(eps = 1e-11, toler.chol = 1e-13),
          robust = identical(job$variance, "robust"), id = seq_len(nrow(rows)))
  } else {
    # glm's variance is that of its last step but one, so it is started again at its own estimate.
    glm(formula, job$family, rows, start = coef(glm(formula, job$family, rows, epsilon = 1e-13)))
  }
  found <- list(rows = if (job$family == "cox") model$n else nobs(model), terms = I(names(coef(model))),
                estimates = I(unname(coef(model))), errors = I(unname(sqrt(diag(vcov(model))))))
  # Where the bases differ, the fitted values of every hundredth row.
  if (!is.null(job$same)) found$fitted <- unname(predict(model, rows[seq(1, nrow(rows), 100), ], type = "response"))
  found
}
cat(toJSON(lapply(jobs, fit), digits = 11, auto_unbox = TRUE, pretty = TRUE), "\n")

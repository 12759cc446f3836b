# Writes the R files beside it, from three made-up rows.
rows <- data.frame(
  age = c(63L, NA, 41L), dose = c(2.3, 0.1, NA), ward = c("icu", "S\u00fcd", NA), smokes = c(TRUE, NA, FALSE),
  sex = factor(c("M", NA, "F"), c("M", "F", "X")), stage = ordered(c(3, 1, 2)), number = 1:3,
  seen = as.Date(c("2024-03-01", NA, "1969-12-31")), at = as.POSIXct("2024-03-01 12:30", tz = "UTC"),
  stay = as.difftime(c(1, 2, 3), units = "weeks"), scaled = scale(1:3)
)
rows$dead <- structure(c(0, 1, 9), labels = c(Yes = 0, No = 1), na_values = 9, class = "haven_labelled_spss")
rows$visits <- list(1, 1:2, "a")
saveRDS(rows, "three_rows.rds")
fit <- lm(dose ~ number, rows)
other <- data.frame(x = 1:2)
save(rows, fit, other, file = "workspace.RData", compress = "xz")

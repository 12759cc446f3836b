library(testthat)
library(fedinfer)

test_check("fedinfer")

"""HTL-GMM: one site's regression on many covariates, calibrated to other studies' smaller models."""

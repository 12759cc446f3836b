"""Missing values: the warning that dropping rows may bias a fit, and the rounds that impute them."""

"""Means and treatment effects from external covariate summaries. Only the folder `rows` sees rows."""

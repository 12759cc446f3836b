"""Rows with missing values, and their imputation."""

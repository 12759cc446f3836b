"""Multiple imputation, and whether it is needed."""

"""Lasso, ridge and elastic-net paths, from a Gram matrix or from rows, and their cross-validation."""

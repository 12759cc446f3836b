"""Distributions of single columns."""

"""Simulations with a known truth, and checks on real data."""

"""Robust inference for federated meta-learning (Guo, Li, Han and Cai). Sees summaries only."""

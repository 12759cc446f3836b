"""Robust inference for federated meta-learning (Guo, Li, Han and Cai). Only the folder `rows` sees rows."""

"""Pooled regression with external summaries as confidence densities. Only `local_step` sees rows."""

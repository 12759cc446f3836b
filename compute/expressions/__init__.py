"""Evaluate typed expressions and spline bases on plain arrays. Sites and the coordinator both do."""

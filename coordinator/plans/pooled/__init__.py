"""The plan of `pooled`."""

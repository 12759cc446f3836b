"""Which rows a model may use, so that no sum is over too few patients."""

"""External studies in a `pooled` fit."""

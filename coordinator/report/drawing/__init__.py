"""The one drawing code. `layout` turns a chart into a `Scene`, which `svg` and `figure` only copy out."""

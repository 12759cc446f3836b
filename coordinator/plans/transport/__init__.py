"""The plan of `transport`."""

"""The plan of `transfer`."""

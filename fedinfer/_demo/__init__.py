"""A whole federation on one machine, with simulated patients."""

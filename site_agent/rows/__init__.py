"""The code that sees patients' rows. It runs in worker processes, and never imports `network`."""

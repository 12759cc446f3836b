"""Typed messages, specs, results and errors. No I/O."""

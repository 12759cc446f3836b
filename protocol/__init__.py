"""Typed messages, specs, results and errors. Only `service.connection` does I/O."""

"""The tests, and helpers that the benchmarks share with them."""

"""One function per task: rows in, a typed summary out."""

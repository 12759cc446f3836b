"""Answer a task alone, or as a share of a secure sum."""

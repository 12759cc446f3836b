"""The part of `validate` that sees rows."""

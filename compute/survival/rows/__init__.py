"""The part of `survival` that sees rows."""

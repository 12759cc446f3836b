"""The method `validate`."""

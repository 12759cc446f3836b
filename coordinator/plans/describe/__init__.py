"""The method `describe`."""

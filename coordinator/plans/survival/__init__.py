"""The method `survival`."""

"""One plan per method."""

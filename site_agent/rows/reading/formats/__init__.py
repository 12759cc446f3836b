"""A reader for each kind of source that is not delimited text."""

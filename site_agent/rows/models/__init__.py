"""From a table to the rows and arrays of one model."""

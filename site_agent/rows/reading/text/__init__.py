"""Find the rows and columns of delimited text."""

"""Transfer inference for non-smooth losses. Only the folder `rows` sees rows."""

"""Read the files that an analyst gives a command."""

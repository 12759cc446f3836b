"""What an operator writes. Both processes read it, so nothing here loads a numerical library."""

"""What earlier analyses have released, and what a new one could add to that."""

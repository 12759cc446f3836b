"""What analysts and agents exchange with a coordinator, and the HTTP connection that carries it."""

"""A running coordinator: whose analysis runs, its rounds with the sites, and the server."""

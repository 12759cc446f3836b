"""Back the database up while it is in use, and restore it without reviving a credential."""

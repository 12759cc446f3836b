"""What the target and the sources compute on their own rows."""

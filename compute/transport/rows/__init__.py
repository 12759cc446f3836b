"""What the primary site and a live external site compute on their own rows."""

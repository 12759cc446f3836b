"""What an agent keeps in its state folder."""

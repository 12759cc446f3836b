"""What a site adds to a secure sum."""

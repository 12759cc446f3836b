"""What may leave the site: the policy, and each check that enforces it."""

"""Who may ask for what, and how much. These rules need no row."""

"""The plans that end in a RIFL vote."""

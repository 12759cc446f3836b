"""What a site computes on its rows for a penalised RIFL."""

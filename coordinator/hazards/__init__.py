"""What every Cox result gains: its events, and a test of proportional hazards."""

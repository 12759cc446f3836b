"""The parts of imputation that see rows."""

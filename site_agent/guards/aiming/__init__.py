"""Keep the asker's expressions, coefficients and weights from being aimed at a patient."""

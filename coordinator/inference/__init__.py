"""Inference that several methods' plans share."""

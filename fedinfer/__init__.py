"""Valid confidence intervals across sites that cannot pool their rows."""

"""An interval that holds if enough sites share one value, whichever they are. Start at `union`."""

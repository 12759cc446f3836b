"""Round or blur what is no plain sum over many rows, before it leaves."""

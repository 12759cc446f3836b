"""The plan of `htlgmm`."""

"""The coordinator's half of the design round, with which every analysis starts."""

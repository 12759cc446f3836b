"""The statistics: arrays in, arrays out. No I/O."""

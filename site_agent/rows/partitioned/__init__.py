"""A dataset that is a folder of Parquet files, too large to hold, and so visited a part at a time."""

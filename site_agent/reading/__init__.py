"""Files and data frames, read into a `Table`.

Nothing is imported here, so that `options` and `text` load without pandas or pyarrow.
"""

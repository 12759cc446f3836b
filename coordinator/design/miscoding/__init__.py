"""Notice when sites do not mean the same by a column. All of it follows from summaries that they send anyway.

Sites' patients do differ. So each check looks for the mark of one slip, and never for a mere difference.
"""

"""Check a job or a study as it arrives, and settle what it leaves open."""

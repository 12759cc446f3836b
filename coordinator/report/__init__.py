"""A result for people to read. The terminal, the dashboard, report files and notebooks all show this."""

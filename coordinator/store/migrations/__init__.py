"""Alembic migrations. A released one is never edited: the latest revision is the format version."""

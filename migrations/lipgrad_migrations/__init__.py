"""Alembic revisions: the only road to the schema. They import no application code."""

"""Runs revisions on the caller's connection, inside its transaction and under its lock."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()

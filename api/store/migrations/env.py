"""Alembic runs this inside the store's own transaction, so a migration is applied whole or not at all."""

from alembic import context

context.configure(**context.config.attributes, transactional_ddl=True, render_as_batch=True)
context.run_migrations()

"""The kind that a user sets on a series."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("series", sa.Column("kind", sa.Text, nullable=False, server_default="auto"))

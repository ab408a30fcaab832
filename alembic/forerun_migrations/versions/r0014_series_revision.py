"""A mark that changes when a series' earlier readings do."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    column = sa.Column("revision", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("series", column)

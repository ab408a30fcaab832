"""Whether a series measures a part that wears out."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    column = sa.Column("wears", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("series", column)

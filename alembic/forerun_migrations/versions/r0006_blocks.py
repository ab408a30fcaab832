"""Stored rollups of long series. A series that is already long gets them as it grows."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "blocks",
        sa.Column("series_id", sa.Integer, nullable=False),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("until", "first", "last", "count")),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("min", "max")),
        sa.PrimaryKeyConstraint("series_id", "until", name="pk_blocks"),
        sa.ForeignKeyConstraint(
            ["series_id"], ["series.id"], name="fk_blocks_series_id", ondelete="CASCADE"
        ),
        sqlite_with_rowid=False,
    )

"""Backtests."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "backtests",
        sa.Column("number", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "step", "queue", "status")),
        *(sa.Column(name, sa.Text) for name in ("idempotency_key", "attempt", "error")),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("result", sa.JSON),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("started", sa.BigInteger),
        sa.Column("finished", sa.BigInteger),
        sa.PrimaryKeyConstraint("number", name="pk_backtests"),
        sa.UniqueConstraint("id", name="uq_backtests_id"),
        sa.UniqueConstraint("idempotency_key", name="uq_backtests_idempotency_key"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_backtests_status", "backtests", ["status"])

"""The tables of jobs and of their loss curves."""

from typing import Any

import sqlalchemy as sa

from forerun.base.database import metadata


def job_table(name: str, *own: sa.Column[Any]) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        sa.Column("number", sa.Integer, primary_key=True),
        # Also the id of the job's DBOS workflow.
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("idempotency_key", sa.Text, unique=True),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("step", sa.Text, nullable=False),
        sa.Column("queue", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False, index=True),
        # A token of the worker that holds the job. A worker that lost it can no longer write.
        sa.Column("attempt", sa.Text),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("result", sa.JSON(none_as_null=True)),
        sa.Column("error", sa.Text),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("started", sa.BigInteger),
        sa.Column("finished", sa.BigInteger),
        *own,
        sqlite_autoincrement=True,
    )


runs = job_table(
    "runs",
    sa.Column("model", sa.Text, nullable=False, index=True),
    sa.Column("version", sa.Integer),
    # A `RetrainingPlan` if the run retrains or updates the live version, else null.
    sa.Column("renewal", sa.JSON(none_as_null=True)),
)

losses = sa.Table(
    "losses",
    metadata,
    sa.Column("run_id", sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("strategy", sa.Text, nullable=False),
    sa.Column("stage", sa.Text, nullable=False),
    sa.Column("restart", sa.Integer, nullable=False),
    sa.Column("epoch", sa.Integer, nullable=False),
    sa.Column("loss", sa.Double, nullable=False),
    sa.Column("validation_loss", sa.Double),
)

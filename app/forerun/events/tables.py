"""The table of events."""

import sqlalchemy as sa

from forerun.base.database import metadata

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    # A name, a list or a selector, as it was given. So it also covers a series that appears later.
    sa.Column("series", sa.JSON, nullable=False),
    # False if `start` and `end` are sample numbers. The period includes `start` and not `end`.
    sa.Column("clock", sa.Boolean, nullable=False),
    sa.Column("start", sa.BigInteger, nullable=False),
    sa.Column("end", sa.BigInteger),
    sa.Column("note", sa.Text),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Index("ix_events_kind", "kind", "end"),
    sqlite_autoincrement=True,
)

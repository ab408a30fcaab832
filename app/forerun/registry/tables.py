"""The tables of models and their versions."""

import sqlalchemy as sa

from forerun.base.database import metadata

models = sa.Table(
    "models",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("live", sa.Integer),
    sa.Column("created", sa.BigInteger, nullable=False),
    sqlite_autoincrement=True,
)

versions = sa.Table(
    "versions",
    metadata,
    sa.Column("model_id", sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("run_id", sa.Text),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False),
    # These two are copied from the artifact, so that showing a version need not load it. The large
    # columns come last, where SQLite need not read them to reach the others.
    sa.Column("summary", sa.JSON, nullable=False),
    sa.Column("details", sa.JSON, nullable=False),
    sa.Column("artifact", sa.LargeBinary, nullable=False),
)

# The readings that a version learned from. They were read after the retraction `retraction_seen`.
sources = sa.Table(
    "sources",
    metadata,
    sa.Column("model_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("first", sa.BigInteger, nullable=False),
    sa.Column("last", sa.BigInteger, nullable=False),
    sa.Column("retraction_seen", sa.Integer, nullable=False),
    sa.ForeignKeyConstraint(
        ["model_id", "number"], [versions.c.model_id, versions.c.number], ondelete="CASCADE"
    ),
)

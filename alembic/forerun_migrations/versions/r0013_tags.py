"""An index of the series' tags, and on Postgres one of the prefixes of their names."""

import re

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

# Series that are read at a time. This only bounds memory.
_AT_ONCE = 2_000
# A selector can name no other text, and Postgres could not index it.
_is_selectable = re.compile("[^\0\ud800-\udfff]{0,500}").fullmatch


def upgrade() -> None:
    tags = op.create_table(
        "tags",
        sa.Column("series_id", sa.Integer, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("value", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("series_id", "key", name="pk_tags"),
        sa.ForeignKeyConstraint(
            ["series_id"], ["series.id"], name="fk_tags_series_id", ondelete="CASCADE"
        ),
        sqlite_with_rowid=False,
    )
    connection = op.get_bind()
    series = sa.table("series", sa.column("id", sa.Integer), sa.column("tags", sa.JSON))
    page, after = sa.select(series).order_by(series.c.id).limit(_AT_ONCE), 0
    while found := connection.execute(page.where(series.c.id > after)).all():
        rows = [
            {"series_id": own.id, "key": key, "value": value}
            for own in found
            for key, value in own.tags.items()
            if _is_selectable(key) and _is_selectable(value)
        ]
        if rows:
            connection.execute(tags.insert(), rows)
        after = found[-1].id
    op.create_index("ix_tags_value", "tags", ["value", "series_id"])
    if connection.dialect.name != "sqlite":
        # The names' own index follows the database's collation, in which a prefix is not a range.
        op.execute("CREATE INDEX ix_series_prefix ON series (name text_pattern_ops)")

"""Named watches, ticks in parts, silences, and alerts that have labels and may be pending."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def upgrade() -> None:
    _create_tables()
    _add_columns()
    # A tick that was under way has no parts, so it begins again.
    op.execute("UPDATE watches SET holder = NULL")
    _date_crossings(op.get_bind())
    _label_open_alerts(op.get_bind())


def _create_tables() -> None:
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("series", sa.JSON, nullable=False),
        sa.Column("clock", sa.Boolean, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger),
        sa.Column("note", sa.Text),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_events_kind", "events", ["kind", "end"])
    op.create_table(
        "tick_parts",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("watch_id", sa.Integer, nullable=False),
        sa.Column("began", sa.BigInteger, nullable=False),
        sa.Column("names", sa.JSON, nullable=False),
        sa.Column("done", sa.Boolean, nullable=False),
        sa.Column("holder", sa.Text),
        sa.Column("findings", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_tick_parts"),
        sa.ForeignKeyConstraint(
            ["watch_id"], ["watches.id"], name="fk_tick_parts_watch_id", ondelete="CASCADE"
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_tick_parts_watch_id", "tick_parts", ["watch_id"])
    op.create_table(
        "holds",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("until", sa.BigInteger),
        sa.PrimaryKeyConstraint("id", name="pk_holds"),
    )


def _add_columns() -> None:
    def flag(name: str, default: bool) -> sa.Column[Any]:
        value = sa.true() if default else sa.false()
        return sa.Column(name, sa.Boolean, nullable=False, server_default=value)

    added: dict[str, list[sa.Column[Any]]] = {
        "watches": [
            sa.Column("name", sa.Text),
            flag("default_every", False),
            sa.Column("idempotency_key", sa.Text),
            sa.Column("request_hash", sa.Text),
            flag("check_now", False),
            sa.Column("served", sa.BigInteger, nullable=False, server_default="0"),
        ],
        "watched": [sa.Column("crossing", sa.BigInteger), flag("checked", True)],
        "alerts": [
            sa.Column("watch_name", sa.Text),
            sa.Column("labels", sa.JSON),
            sa.Column("pending_since", sa.BigInteger),
            sa.Column("silenced_by", sa.Integer),
            flag("announced", True),
            sa.Column("acknowledged", sa.BigInteger),
            sa.Column("resolution", sa.Text),
        ],
        "deliveries": [flag("gathering", False)],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.create_index("ix_watches_name", "watches", ["name"], unique=True)
    op.create_index("ix_watches_idempotency_key", "watches", ["idempotency_key"], unique=True)
    op.create_index("ix_watches_check_now", "watches", ["check_now"])
    op.create_index("ix_watched_series", "watched", ["series"])
    op.create_index("ix_watched_watch_id", "watched", ["watch_id", "checked"])


def _loaded(stored: Any) -> Any:
    return json.loads(stored) if isinstance(stored, str) else stored


def _date_crossings(connection: sa.Connection) -> None:
    """The time left counted from the forecast's origin, and the overview now needs its end."""
    query = "SELECT watch_id, series, memory, seconds_left FROM watched WHERE seconds_left > 0"
    update = "UPDATE watched SET crossing = :crossing WHERE watch_id = :watch AND series = :series"
    for watch, series, memory, seconds in connection.execute(sa.text(query)).all():
        origin = datetime.fromisoformat(_loaded(memory)["latest"]["origin"])
        crossing = ((origin - _EPOCH) // timedelta(seconds=1) + round(seconds)) * 10**9
        connection.execute(
            sa.text(update), {"crossing": crossing, "watch": watch, "series": series}
        )


def _label_open_alerts(connection: sa.Connection) -> None:
    """Else their first tick would find new labels, and so end each of them and start another."""
    alerts = sa.table(
        "alerts", sa.column("id"), sa.column("labels", sa.JSON), sa.column("details", sa.JSON)
    )
    query = (
        "SELECT alerts.id, alerts.kind, subject, details, tags FROM alerts "
        "LEFT JOIN series ON name = alerts.series WHERE resolved IS NULL"
    )
    for alert_id, kind, subject, stored, tags in connection.execute(sa.text(query)).all():
        details = _loaded(stored)
        if kind == "limit":
            sides = {side: details.get(side) for side in ("above", "below")}
            details["limit"] = sides | {"probability": float(subject.split()[-1])}
        update = alerts.update().where(alerts.c.id == alert_id)
        connection.execute(update.values(labels=_loaded(tags) or {}, details=details))

"""Watches, alerts, track records, and which readings each version learned from."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def _required(kind: type, *names: str) -> list[sa.Column[object]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _owned_by(table: str, column: str, owner: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        [column], [f"{owner}.id"], name=f"fk_{table}_{column}", ondelete="CASCADE"
    )


def _index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{columns[0]}", table, list(columns))


def upgrade() -> None:
    op.add_column("runs", sa.Column("renewal", sa.JSON))
    _add_sources()
    op.create_table(
        "tracks",
        *_required(sa.Integer, "model_id"),
        *_required(sa.Text, "series"),
        *_required(sa.JSON, "summary", "record"),
        sa.PrimaryKeyConstraint("model_id", "series", name="pk_tracks"),
        _owned_by("tracks", "model_id", "models"),
    )
    op.create_table(
        "watches",
        *_required(sa.Integer, "id"),
        *_required(sa.Text, "model"),
        *_required(sa.BigInteger, "every", "revision", "created", "ticks", "missed_ticks"),
        *(sa.Column(name, sa.BigInteger) for name in ("due", "ticked")),
        *(sa.Column(name, sa.Text) for name in ("holder", "error", "secret")),
        *_required(sa.JSON, "spec", "memory"),
        sa.PrimaryKeyConstraint("id", name="pk_watches"),
        sqlite_autoincrement=True,
    )
    _index("watches", "model")
    _index("watches", "due")
    op.create_table(
        "watched",
        *_required(sa.Integer, "watch_id"),
        *_required(sa.Text, "series"),
        sa.Column("error", sa.Text),
        *_required(sa.JSON, "memory"),
        sa.PrimaryKeyConstraint("watch_id", "series", name="pk_watched"),
        _owned_by("watched", "watch_id", "watches"),
    )
    op.create_table(
        "issued",
        *_required(sa.Integer, "watch_id", "model_id"),
        *_required(sa.BigInteger, "origin", "created"),
        *_required(sa.Text, "series"),
        sa.Column("scored_until", sa.BigInteger),
        *_required(sa.JSON, "details"),
        *_required(sa.LargeBinary, "path"),
        sa.PrimaryKeyConstraint("watch_id", "series", "origin", name="pk_issued"),
        _owned_by("issued", "watch_id", "watches"),
        _owned_by("issued", "model_id", "models"),
    )
    _index("issued", "model_id", "series", "scored_until")
    _add_alerts()


def _add_alerts() -> None:
    op.create_table(
        "alerts",
        *_required(sa.Integer, "id", "watch_id", "clear_ticks"),
        *_required(sa.Text, "subject", "kind", "model"),
        sa.Column("series", sa.Text),
        *_required(sa.BigInteger, "started", "updated"),
        sa.Column("resolved", sa.BigInteger),
        *_required(sa.JSON, "details"),
        sa.PrimaryKeyConstraint("id", name="pk_alerts"),
        sqlite_autoincrement=True,
    )
    _index("alerts", "model")
    _index("alerts", "resolved")
    _index("alerts", "watch_id", "series", "resolved")
    op.create_table(
        "deliveries",
        *_required(sa.Integer, "id", "alert_id", "attempts"),
        *_required(sa.Text, "message_id", "url"),
        sa.Column("due", sa.BigInteger),
        *(sa.Column(name, sa.Text) for name in ("secret", "error")),
        *_required(sa.Text, "body"),
        sa.PrimaryKeyConstraint("id", name="pk_deliveries"),
        _owned_by("deliveries", "alert_id", "alerts"),
        sqlite_autoincrement=True,
    )
    _index("deliveries", "alert_id")
    _index("deliveries", "due")


def _add_sources() -> None:
    op.create_table(
        "retractions",
        *_required(sa.Integer, "id"),
        *_required(sa.Text, "series"),
        *_required(sa.BigInteger, "first", "last"),
        sa.PrimaryKeyConstraint("id", name="pk_retractions"),
        sqlite_autoincrement=True,
    )
    _index("retractions", "series")
    sources = op.create_table(
        "sources",
        *_required(sa.Integer, "model_id", "number", "retraction_seen"),
        *_required(sa.Text, "series"),
        *_required(sa.BigInteger, "first", "last"),
        sa.PrimaryKeyConstraint("model_id", "number", "series", name="pk_sources"),
        sa.ForeignKeyConstraint(
            ["model_id", "number"],
            ["versions.model_id", "versions.number"],
            name="fk_sources_model_id",
            ondelete="CASCADE",
        ),
    )
    summary, details = sa.column("summary", sa.JSON), sa.column("details", sa.JSON)
    stored: sa.Select[int, int, Any, Any] = sa.select(
        sa.column("model_id"), sa.column("number"), summary["series"], details["data"]
    ).select_from(sa.table("versions"))
    rows = [
        {"model_id": model_id, "number": number, "series": series, "retraction_seen": 0}
        | {end: _time(data[end]) for end in ("first", "last")}
        for model_id, number, series, data in op.get_bind().execute(stored)
    ]
    op.bulk_insert(sources, rows)


def _time(written: str | int) -> int:
    """An imported artifact could say anything here, which must not stop the upgrade."""
    try:
        time = (
            np.datetime64(written.removesuffix("Z"), "ns") if isinstance(written, str) else written
        )
        return int(np.array(time).astype(np.int64))
    except (ValueError, OverflowError):
        return 0

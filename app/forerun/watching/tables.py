"""The tables of watches, their forecasts and their alerts."""

import sqlalchemy as sa

from forerun.base.database import metadata

CHANNEL = "channel:"

watches = sa.Table(
    "watches",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    # A name, not a foreign key, so that a watch resumes when its deleted model is trained again.
    sa.Column("model", sa.Text, nullable=False, index=True),
    sa.Column("every", sa.BigInteger, nullable=False),
    # Null while paused.
    sa.Column("due", sa.BigInteger, index=True),
    # Raised by each tick and each change. A tick that began at another value stores nothing.
    sa.Column("revision", sa.BigInteger, nullable=False),
    # The worker that began its present tick. Null between ticks.
    sa.Column("holder", sa.Text),
    sa.Column("created", sa.BigInteger, nullable=False),
    sa.Column("ticked", sa.BigInteger),
    sa.Column("ticks", sa.BigInteger, nullable=False),
    sa.Column("missed_ticks", sa.BigInteger, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("secret", sa.Text),
    # A `WatchRequest` and a `WatchState`.
    sa.Column("spec", sa.JSON, nullable=False),
    sa.Column("memory", sa.JSON, nullable=False),
    # Whether the request named no model, so that the watch made `model` and deletes it.
    sa.Column("owns_model", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("name", sa.Text, index=True, unique=True),
    # Whether `every` in `spec` was chosen for it, and not asked for.
    sa.Column("default_every", sa.Boolean, nullable=False, server_default=sa.false()),
    # The key that it was posted with, and a hash of that request.
    sa.Column("idempotency_key", sa.Text, index=True, unique=True),
    sa.Column("request_hash", sa.Text),
    # Whether a user asked for a tick before the next is due.
    sa.Column("check_now", sa.Boolean, nullable=False, server_default=sa.false(), index=True),
    # When its present tick last had a turn. The watch that has waited longest gets the next.
    sa.Column("served", sa.BigInteger, nullable=False, server_default="0"),
    sqlite_autoincrement=True,
)

# A tick under way is cut into parts, which any worker can take.
tick_parts = sa.Table(
    "tick_parts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column(
        "watch_id", sa.ForeignKey("watches.id", ondelete="CASCADE"), nullable=False, index=True
    ),
    # When the tick began, and the series of this part that are still to be evaluated.
    sa.Column("began", sa.BigInteger, nullable=False),
    sa.Column("names", sa.JSON, nullable=False),
    sa.Column("done", sa.Boolean, nullable=False),
    # The worker that is evaluating some of them.
    sa.Column("holder", sa.Text),
    # The `Findings` of those that have been evaluated.
    sa.Column("findings", sa.JSON, nullable=False),
    sqlite_autoincrement=True,
)

watched = sa.Table(
    "watched",
    metadata,
    sa.Column("watch_id", sa.ForeignKey("watches.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("error", sa.Text),
    # A `SeriesState`.
    sa.Column("memory", sa.JSON, nullable=False),
    # What the overview sorts by, from the newest forecast. See `SeriesState.urgency`.
    sa.Column("seconds_left", sa.Double),
    sa.Column("probability", sa.Double),
    sa.Column("crossing", sa.BigInteger),
    # False until a tick has evaluated the series with the watch's present settings.
    sa.Column("checked", sa.Boolean, nullable=False, server_default=sa.true()),
    sa.Index("ix_watched_series", "series"),
    sa.Index("ix_watched_watch_id", "watch_id", "checked"),
)

# For a watch with no model. An artifact is large and seldom changes, so it is not in `watched`.
quick_models = sa.Table(
    "quick_models",
    metadata,
    sa.Column("watch_id", sa.Integer, primary_key=True),
    sa.Column("series", sa.Text, primary_key=True),
    # A `ModelsState`.
    sa.Column("memory", sa.JSON, nullable=False),
    sa.Column("artifact", sa.LargeBinary, nullable=False),
    sa.ForeignKeyConstraint(
        ["watch_id", "series"], [watched.c.watch_id, watched.c.series], ondelete="CASCADE"
    ),
)

issued = sa.Table(
    "issued",
    metadata,
    sa.Column("watch_id", sa.ForeignKey("watches.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("series", sa.Text, primary_key=True),
    sa.Column("origin", sa.BigInteger, primary_key=True),
    sa.Column("model_id", sa.ForeignKey("models.id", ondelete="CASCADE"), nullable=False),
    sa.Column("created", sa.BigInteger, nullable=False),
    # The time of its last step if it is to be scored, else null.
    sa.Column("scored_until", sa.BigInteger),
    sa.Column("details", sa.JSON, nullable=False),
    # The times and the rows of an `Issued`, as `scoring/packing.py` writes them.
    sa.Column("path", sa.LargeBinary, nullable=False),
    sa.Index("ix_issued_model_id", "model_id", "series", "scored_until"),
)

alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("watch_id", sa.Integer, nullable=False),
    # The `RuleResult.key` of the rule that opened it.
    sa.Column("subject", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("model", sa.Text, nullable=False, index=True),
    sa.Column("series", sa.Text),
    sa.Column("started", sa.BigInteger, nullable=False),
    sa.Column("updated", sa.BigInteger, nullable=False),
    sa.Column("resolved", sa.BigInteger, index=True),
    # Ticks in a row at which its rule was clear.
    sa.Column("clear_ticks", sa.Integer, nullable=False),
    sa.Column("details", sa.JSON, nullable=False),
    sa.Column("watch_name", sa.Text),
    # Null if an earlier release resolved it.
    sa.Column("labels", sa.JSON),
    # While it is pending, the time of the reading at which its rule first fired.
    sa.Column("pending_since", sa.BigInteger),
    # The id of the event that silences it. It stays if the alert resolves meanwhile.
    sa.Column("silenced_by", sa.Integer),
    # Whether its receivers have been told that it fires. Only then are they told of its end.
    sa.Column("announced", sa.Boolean, nullable=False, server_default=sa.true()),
    sa.Column("acknowledged", sa.BigInteger),
    # Why it resolved. On an open alert, `changed` says that its watch has changed since it fired.
    sa.Column("resolution", sa.Text),
    sa.Index("ix_alerts_watch_id", "watch_id", "series", "resolved"),
    sqlite_autoincrement=True,
)

deliveries = sa.Table(
    "deliveries",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column(
        "alert_id", sa.ForeignKey("alerts.id", ondelete="CASCADE"), nullable=False, index=True
    ),
    sa.Column("message_id", sa.Text, nullable=False),
    # A webhook's URL, or `CHANNEL` and a channel's name.
    sa.Column("url", sa.Text, nullable=False),
    # Both are null once it was delivered or given up.
    sa.Column("secret", sa.Text),
    sa.Column("due", sa.BigInteger, index=True),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("body", sa.Text, nullable=False),
    # Whether it only waits for others to join it in one message, and so may be sent before `due`.
    sa.Column("gathering", sa.Boolean, nullable=False, server_default=sa.false()),
    sqlite_autoincrement=True,
)

# The webhooks that have asked for a pause. `until` is null for one that is gone for good.
holds = sa.Table(
    "holds",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("until", sa.BigInteger),
)

IS_FIRING = sa.and_(alerts.c.resolved.is_(None), alerts.c.pending_since.is_(None))


def owner_of(model: str | sa.ColumnElement[str]) -> sa.Select[int]:
    """The id of the watch that made the model of this name, if one did."""
    return sa.select(watches.c.id).where(watches.c.model == model, watches.c.owns_model)

"""Creating, changing, showing and deleting watches."""

from collections.abc import Collection

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import ConflictError, InvalidError, NotFoundError, quote
from forerun.base.jobs import live_workers
from forerun.base.times import format_duration, format_moment
from forerun.registry.loading import ModelCache
from forerun.series.steps import parse_step
from forerun.training.runs import runs
from forerun.watching.alerts import episodes
from forerun.watching.checks import SHORTEST_DEFAULT, checked, first_notes
from forerun.watching.evaluation.own_models import ownership
from forerun.watching.schemas import Watch, WatchChange, Watched, WatchRequest, length_of
from forerun.watching.state import SeriesState, WatchState
from forerun.watching.tables import watched, watches
from forerun.watching.webhooks import in_standard_form, new_secret, require_allowed

# It bounds the size of the store.
MAX_WATCHES = 100_000


def get(connection: sa.Connection, watch_id: int, lock: bool = False) -> Row:
    query = watches.select().where(watches.c.id == watch_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"There is no watch with id {watch_id}. GET /v1/watches lists them.")
    return row


def webhook_secret(given: WatchChange, hosts: list[str]) -> str | None:
    """The given webhook's secret, or a new one. It raises if the host is not allowed."""
    if given.webhook is None:
        return None
    require_allowed(given.webhook.url, hosts)
    return given.webhook.secret or new_secret()


def require_channels(given: WatchChange, defined: Collection[str]) -> None:
    for name in given.notify:
        if name not in defined:
            known = f"There are {', '.join(sorted(defined))}. " if defined else ""
            raise InvalidError(
                f"There is no channel {quote(name)}. {known}The operator defines them in "
                "FORERUN_CHANNELS, for the API and the workers."
            )


def _fields(spec: WatchRequest) -> dict[str, object]:
    assert spec.every
    stored = spec.model_dump(mode="json", exclude={"webhook": {"secret", "standard_secret"}})
    return {"spec": stored, "every": length_of(spec.every)}


def create(connection: sa.Connection, spec: WatchRequest, secret: str | None, now: int) -> Row:
    if connection.execute(sa.func.count(watches.c.id).select()).scalar_one() >= MAX_WATCHES:
        raise ConflictError(f"There are {MAX_WATCHES:,} watches, which is the most. Delete some.")
    insert = watches.insert().values(
        model=spec.model or "",
        owns_model=spec.model is None,
        due=None if spec.paused else now,
        created=now,
        secret=secret,
        memory={"notes": first_notes(connection, spec)},
        **dict.fromkeys(("revision", "ticks", "missed_ticks"), 0),
        **_fields(spec),
    )
    row = connection.execute(insert.returning(watches)).one()
    if not row.owns_model:
        return row
    # The name has the watch's id, which is known only now.
    update = watches.update().where(watches.c.id == row.id)
    update = update.values(model=ownership.claim_name(connection, row.id, now))
    return connection.execute(update.returning(watches)).one()


def change(
    connection: sa.Connection,
    cache: ModelCache,
    watch_id: int,
    given: WatchChange,
    hosts: list[str],
    now: int,
) -> Row:
    """A changed watch ticks at once. A paused one has no firing alerts."""
    row = get(connection, watch_id, lock=True)
    sent = {name: getattr(given, name) for name in given.model_fields_set}
    spec = WatchRequest.model_validate(row.spec).model_copy(update=sent)
    # A watch whose model is gone can still be paused, or pointed to another receiver.
    if sent.keys() - {"paused", "webhook", "notify"}:
        spec = checked(connection, cache, spec, now, "retrain" in sent)
    secret = webhook_secret(given, hosts) if "webhook" in sent else row.secret
    update = watches.update().where(watches.c.id == watch_id)
    update = update.values(
        due=None if spec.paused else now,
        revision=row.revision + 1,
        holder=None,
        secret=secret,
        **_fields(spec),
    )
    row = connection.execute(update.returning(watches)).one()
    if spec.paused:
        episodes.resolve_all(connection, row, now)
    return row


def delete(connection: sa.Connection, watch_id: int, now: int) -> list[str]:
    """Its alerts are resolved and kept. Its forecasts are deleted, and a model that it made.

    Returns the ids of the runs that went with that model.
    """
    row = get(connection, watch_id, lock=True)
    episodes.resolve_all(connection, row, now)
    connection.execute(watches.delete().where(watches.c.id == watch_id))
    return ownership.delete_model_and_runs(connection, row.model) if row.owns_model else []


def show(connection: sa.Connection, rows: list[Row], reveal: bool = False) -> list[Watch]:
    """With `reveal`, a webhook includes its secret."""
    states = [WatchState.model_validate(row.memory) for row in rows]
    failed = sa.select(runs.table.c.id, runs.table.c.error).where(
        runs.table.c.id.in_([state.retraining.run for state in states]),
        runs.table.c.status == "failed",
    )
    errors = {run.id: run.error for run in connection.execute(failed)}
    single = [row.id for row, state in zip(rows, states, strict=True) if state.series_count == 1]
    own = sa.select(watched.c.watch_id, watched.c.memory).where(watched.c.watch_id.in_(single))
    latest = {watch_id: state["latest"] for watch_id, state in connection.execute(own)}
    has_worker, shown = any(live_workers(connection).values()), []
    for row, state in zip(rows, states, strict=True):
        retraining, spec = state.retraining, row.spec | _horizon_fields(row.spec["horizon"])
        spec |= {"model": row.model, "owns_model": row.owns_model}
        if reveal and spec["webhook"]:
            secrets = {"secret": row.secret, "standard_secret": in_standard_form(row.secret)}
            spec["webhook"] = spec["webhook"] | secrets
        warnings = [
            not has_worker
            and row.due
            and "No worker is running, so the watch waits. `forerun worker` starts one.",
            retraining.run in errors and f"Its last run failed: {errors[retraining.run]}",
            retraining.waits_for,
            *state.notes,
            _interval_warning(row, state),
        ]
        forecasts = state.series_count > state.waiting_count
        active = "failing" if row.error else "ok" if forecasts else "waiting"
        counts = {name: row._mapping[name] for name in ("id", "error", "ticks", "missed_ticks")}
        shown.append(
            Watch(
                **spec,
                **counts,
                status="paused" if row.due is None else active,
                warnings=[warning for warning in warnings if warning],
                created=format_moment(row.created),
                last_tick=row.ticked and format_moment(row.ticked),
                next_tick=row.due and format_moment(row.due),
                latest=latest.get(row.id),
                series_count=state.series_count,
                last_run=retraining.run,
            )
        )
    return shown


def show_series(row: Row) -> Watched:
    """`row` is of the table `watched`."""
    state = SeriesState.model_validate(row.memory)
    return Watched(
        series=row.series,
        status="waiting" if state.waiting else "failing" if row.error else "ok",
        error=row.error,
        latest=state.latest,
    )


def _horizon_fields(horizon: int | str | None) -> dict[str, object]:
    """A duration has its own field, since older clients take `horizon` for a number."""
    if isinstance(horizon, str):
        return {"horizon": None, "horizon_duration": parse_step(horizon).written()}
    return {"horizon": horizon, "horizon_duration": None}


def _interval_warning(row: Row, state: WatchState) -> str | None:
    if state.horizon_length is None or row.every <= max(state.horizon_length, SHORTEST_DEFAULT):
        return None
    return (
        f"A forecast reaches {format_duration(state.horizon_length)} ahead, which is less than "
        "`every`. A limit can be crossed between two ticks with no warning."
    )

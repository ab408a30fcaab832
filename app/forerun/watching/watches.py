"""Creating, changing, showing and deleting watches."""

import numpy as np
import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.errors import ConflictError, ForerunError, InvalidError, NotFoundError, quote
from forerun.base.jobs import live_workers
from forerun.base.times import HOUR, MINUTE, SECOND, format_duration, format_moment
from forerun.forecasting.forecasts import Forecaster
from forerun.registry.loading import ModelCache
from forerun.registry.versions import open_version
from forerun.series import catalogue
from forerun.training.runs import runs
from forerun.watching.alerts import episodes
from forerun.watching.evaluation.ticks import forecast_options, series_of
from forerun.watching.schemas import Retraining, Watch, WatchChange, WatchRequest, length_of
from forerun.watching.scoring.snapshot import SeriesSnapshot
from forerun.watching.state import WatchState
from forerun.watching.tables import watched, watches
from forerun.watching.webhooks import new_secret, require_allowed
from forerun_models import ModelError, check_update

# It bounds the size of the store.
MAX_WATCHES = 100_000
# The series of a fleet that are tried when a watch is checked. It bounds the request's time.
_SAMPLE_SIZE = 10
# By default a watch ticks once a step, within these bounds. Both are guesses.
_SHORTEST_DEFAULT, _LONGEST_DEFAULT = 10 * SECOND, HOUR


def get(connection: sa.Connection, watch_id: int, lock: bool = False) -> Row:
    query = watches.select().where(watches.c.id == watch_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"There is no watch with id {watch_id}. GET /v1/watches lists them.")
    return row


def checked(
    connection: sa.Connection,
    cache: ModelCache,
    spec: WatchRequest,
    now: int,
    retrain_is_new: bool = True,
) -> WatchRequest:
    """The request with its defaults filled in. It is refused if a tick could not forecast now."""
    options, faults = forecast_options(spec), []
    located, loaded = open_version(connection, cache, spec.model, None)
    names = series_of(connection, spec, loaded)
    # Some series of a fleet may fail, so it is enough that one of a sample can be forecast.
    for name in names[:: -(-len(names) // _SAMPLE_SIZE)]:
        try:
            snapshot = SeriesSnapshot.read(
                connection, located, loaded, options, catalogue.named(connection, name), now
            )
            Forecaster(loaded.model, located.number, options).forecast_one(snapshot.recent)
            break
        except (ForerunError, ModelError) as error:
            faults.append(error)
    else:
        raise faults[0]
    if spec.retrain and retrain_is_new and loaded.source.spans().keys().isdisjoint(names):
        if spec.retrain != Retraining():
            raise InvalidError(
                f"The model was trained on {quote(loaded.source.series)}, so a watch of other "
                "series cannot `retrain` it. Train a model on these."
            )
        spec = spec.model_copy(update={"retrain": None})
    if spec.retrain and retrain_is_new and spec.retrain.update_every:
        try:
            check_update(loaded.model)
        except ModelError as error:
            raise InvalidError(f"`retrain.update_every` cannot be used. {error}") from error
    step = loaded.step
    usual = int(np.clip(step.length, _SHORTEST_DEFAULT, _LONGEST_DEFAULT)) if step.clock else MINUTE
    return spec.model_copy(update={"every": spec.every or format_duration(usual)})


def webhook_secret(given: WatchChange, hosts: list[str]) -> str | None:
    """The given webhook's secret, or a new one. It raises if the host is not allowed."""
    if given.webhook is None:
        return None
    require_allowed(given.webhook.url, hosts)
    return given.webhook.secret or new_secret()


def _fields(spec: WatchRequest) -> dict[str, object]:
    assert spec.every
    stored = spec.model_dump(mode="json", exclude={"webhook": {"secret"}})
    return {"spec": stored, "every": length_of(spec.every)}


def create(connection: sa.Connection, spec: WatchRequest, secret: str | None, now: int) -> Row:
    if connection.execute(sa.func.count(watches.c.id).select()).scalar_one() >= MAX_WATCHES:
        raise ConflictError(f"There are {MAX_WATCHES:,} watches, which is the most. Delete some.")
    insert = watches.insert().values(
        model=spec.model,
        due=None if spec.paused else now,
        created=now,
        secret=secret,
        memory={},
        **dict.fromkeys(("revision", "ticks", "missed_ticks"), 0),
        **_fields(spec),
    )
    return connection.execute(insert.returning(watches)).one()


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
    if sent.keys() - {"paused", "webhook"}:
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


def delete(connection: sa.Connection, watch_id: int, now: int) -> None:
    """Its alerts are resolved and kept. Its forecasts are deleted."""
    episodes.resolve_all(connection, get(connection, watch_id, lock=True), now)
    connection.execute(watches.delete().where(watches.c.id == watch_id))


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
        retraining, spec = state.retraining, dict(row.spec)
        if reveal and spec["webhook"]:
            spec["webhook"] = {**spec["webhook"], "secret": row.secret}
        warnings = [
            not has_worker
            and row.due
            and "No worker is running, so the watch waits. `forerun worker` starts one.",
            retraining.run in errors and f"Its last run failed: {errors[retraining.run]}",
            retraining.waits_for,
            *state.notes,
            _interval_warning(row, state),
        ]
        active = "failing" if row.error else "ok" if row.ticks else "waiting"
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


def _interval_warning(row: Row, state: WatchState) -> str | None:
    if state.horizon_length is None or row.every <= max(state.horizon_length, _SHORTEST_DEFAULT):
        return None
    return (
        f"A forecast reaches {format_duration(state.horizon_length)} ahead, which is less than "
        "`every`. A limit can be crossed between two ticks with no warning."
    )

"""A watch and its series as the API shows them."""

from typing import Any

import sqlalchemy as sa

from forerun.base.database import Row
from forerun.base.jobs import live_workers
from forerun.base.times import format_duration, format_moment
from forerun.series.steps import parse_step
from forerun.training.runs import runs
from forerun.watching.alerts.sending.claims import GONE
from forerun.watching.checks import SHORTEST_DEFAULT
from forerun.watching.schemas import Watch, Watched
from forerun.watching.state import SeriesState, WatchState
from forerun.watching.tables import holds, watched
from forerun.watching.webhooks import in_standard_form

_own = watched.c
_NO_WORKER = "No worker is running, so the watch waits. `forerun worker` starts one."


def show(connection: sa.Connection, rows: list[Row], reveal: bool = False) -> list[Watch]:
    """With `reveal`, a webhook includes its secret."""
    states = [WatchState.model_validate(row.memory) for row in rows]
    failed = sa.select(runs.table.c.id, runs.table.c.error).where(
        runs.table.c.id.in_([state.retraining.run for state in states]),
        runs.table.c.status == "failed",
    )
    errors = {run.id: run.error for run in connection.execute(failed)}
    counts = _counts(connection, [row.id for row in rows])
    single = [watch_id for watch_id, (count, _) in counts.items() if count == 1]
    only = {
        own.watch_id: own
        for own in connection.execute(watched.select().where(_own.watch_id.in_(single)))
    }
    gone = set(connection.scalars(sa.select(holds.c.url).filter_by(until=None)))
    has_worker, shown = any(live_workers(connection).values()), []
    for row, state in zip(rows, states, strict=True):
        retraining, (count, checked) = state.retraining, counts.get(row.id, (0, 0))
        warnings = [
            not has_worker and row.due and _NO_WORKER,
            row.due and count > max(checked, 1) and _unchecked_warning(count, checked),
            row.spec["webhook"] and row.spec["webhook"]["url"] in gone and GONE,
            retraining.run in errors and f"Its last run failed: {errors[retraining.run]}",
            retraining.waits_for,
            *state.notes,
            _interval_warning(row, state),
        ]
        forecasts = state.series_count > state.waiting_count
        active = "failing" if row.error else "ok" if forecasts else "waiting"
        plain = {name: row._mapping[name] for name in ("id", "error", "ticks", "missed_ticks")}
        shown.append(
            Watch(
                **_settings(row, reveal),
                **plain,
                status="paused" if row.due is None else active,
                warnings=[warning for warning in warnings if warning],
                created=format_moment(row.created),
                last_tick=row.ticked and format_moment(row.ticked),
                next_tick=row.due and format_moment(row.due),
                latest=show_series(only[row.id], row).latest if row.id in only else None,
                series_count=count,
                checked_count=checked,
                last_run=retraining.run,
            )
        )
    return shown


def is_renewing(watch: Row) -> bool:
    """Whether its ticks renew its series' forecasts."""
    return watch.due is not None and not watch.memory.get("stopped")


def show_series(row: Row, watch: Row) -> Watched:
    """`row` is of the table `watched`."""
    state = SeriesState.model_validate(row.memory)
    # A forecast from before a change may be of other limits, and would give a false all-clear.
    latest = state.latest if row.checked else None
    if latest and (row.error or not is_renewing(watch)):
        latest = latest.model_copy(update={"current": False})
    return Watched(
        series=row.series,
        status="waiting" if state.waiting or not row.checked else "failing" if row.error else "ok",
        error=row.error if row.checked else None,
        latest=latest,
    )


def _counts(connection: sa.Connection, ids: list[int]) -> dict[int, tuple[int, int]]:
    """How many series each watch has, and how many of them are checked."""
    query = sa.select(_own.watch_id, sa.func.count(), sa.func.count(sa.case((_own.checked, 1))))
    rows = connection.execute(query.where(_own.watch_id.in_(ids)).group_by(_own.watch_id))
    return {watch_id: (count, checked) for watch_id, count, checked in rows}


def _unchecked_warning(count: int, checked: int) -> str:
    return f"It has checked {checked:,} of its {count:,} series so far."


def _settings(row: Row, reveal: bool) -> dict[str, Any]:
    spec: dict[str, Any] = row.spec | _horizon_fields(row.spec["horizon"])
    if reveal and spec["webhook"]:
        secrets = {"secret": row.secret, "standard_secret": in_standard_form(row.secret)}
        spec["webhook"] = spec["webhook"] | secrets
    return spec | {"model": row.model, "owns_model": row.owns_model}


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

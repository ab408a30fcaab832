"""Deleting what is older than the settings keep. By default that is only watches' forecasts."""

import time
from collections import Counter

import sqlalchemy as sa

from forerun.backtesting.jobs import backtests
from forerun.base.database import Database
from forerun.base.jobs import JobQueue
from forerun.base.settings import Settings
from forerun.base.times import DAY
from forerun.registry.tables import models, versions
from forerun.series import catalogue, points, tables
from forerun.training.runs import runs
from forerun.watching.tables import alerts, issued

# Each transaction is short, so that writers of new readings get their turn.
_POINTS_AT_ONCE, _JOBS_AT_ONCE, _FORECASTS_AT_ONCE = 50_000, 200, 500


def prune(database: Database, jobs: JobQueue, settings: Settings) -> Counter[str]:
    """How many of each thing were deleted. Several workers may do this at once."""
    now, deleted = time.time_ns(), Counter[str]()
    if days := settings.keep_points_days:
        deleted["points"] = _points(database, now - int(days * DAY))
    if days := settings.keep_runs_days:
        for table in (runs.table, backtests.table):
            deleted[table.name] = _jobs(database, jobs, table, now - int(days * DAY))
        with database.write() as connection:
            old = alerts.delete().where(alerts.c.resolved < now - int(days * DAY))
            deleted["alerts"] = connection.execute(old).rowcount
    deleted["forecasts"] = _forecasts(database, now - int(settings.keep_forecasts_days * DAY))
    if settings.keep_versions:
        deleted["versions"] = _versions(database, settings.keep_versions)
    return +deleted


def _points(database: Database, before: int) -> int:
    row, deleted = tables.series.c, 0
    with database.read() as connection:
        names = connection.scalars(sa.select(row.name).where(row.clock, row.first < before)).all()
    for name in names:
        more = True
        while more:
            with database.write() as connection:
                found = catalogue.find(connection, name, lock=True)
                if found is None or not found.clock:
                    break
                times, _ = points.oldest(connection, found, None, before - 1, _POINTS_AT_ONCE)
                more = len(times) == _POINTS_AT_ONCE
                end = int(times[-1]) if more else before - 1
                deleted += points.erase(connection, found, None, end)
                own = tables.points.c
                connection.execute(
                    tables.points.delete().where(own.series_id == found.id, own.time <= end)
                )
            time.sleep(0.1 * more)
    return deleted


def _jobs(database: Database, jobs: JobQueue, table: sa.Table, before: int) -> int:
    old, deleted = sa.select(table.c.id).where(table.c.finished < before).limit(_JOBS_AT_ONCE), 0
    while True:
        with database.read() as connection:
            ids = list(connection.scalars(old))
        if not ids:
            return deleted
        jobs.client.delete_workflows(ids)
        with database.write() as connection:
            deleted += connection.execute(table.delete().where(table.c.id.in_(ids))).rowcount


def _forecasts(database: Database, before: int) -> int:
    """One that still waits for its readings stays, as does each watch's newest."""
    own, deleted = issued.c, 0
    with database.read() as connection:
        pairs = connection.execute(sa.select(own.watch_id, own.series).distinct()).all()
    for watch_id, series in pairs:
        mine = sa.and_(own.watch_id == watch_id, own.series == series)
        newest = sa.select(sa.func.max(own.origin)).where(mine)
        while True:
            with database.read() as connection:
                last = connection.scalar(newest)
                if last is None:
                    break
                # The oldest origins were issued first, so the rest need not be read.
                oldest = sa.select(own.origin, own.created, own.scored_until).order_by(own.origin)
                rows = connection.execute(oldest.where(mine).limit(_FORECASTS_AT_ONCE))
                old = [
                    origin
                    for origin, created, until in rows
                    if created < before and origin < last and (until is None or until <= last)
                ]
            if not old:
                break
            with database.write() as connection:
                gone = issued.delete().where(mine, own.origin.in_(old))
                deleted += connection.execute(gone).rowcount
    return deleted


def _versions(database: Database, kept: int) -> int:
    """The newest stay, and so does the live one."""
    own, deleted = versions.c, 0
    crowded = sa.select(own.model_id).group_by(own.model_id).having(sa.func.count() > kept)
    with database.read() as connection:
        ids = connection.scalars(crowded).all()
    for model_id in ids:
        with database.write() as connection:
            live = connection.scalar(
                sa.select(models.c.live).where(models.c.id == model_id).with_for_update()
            )
            numbers = sa.select(own.number).where(own.model_id == model_id).order_by(own.number)
            old = {*connection.scalars(numbers).all()[:-kept]} - {live}
            deleted += connection.execute(
                versions.delete().where(own.model_id == model_id, own.number.in_(old))
            ).rowcount
    return deleted

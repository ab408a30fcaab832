"""One watch with no model over many simulated disks, at one tick in five minutes.

A real `forerun serve` times the ticks of all the disks. A few are also replayed for a month with no
service, which gives the CPU and the storage of a day once the watch has aged, training left out.
"""

import tempfile
import time
from collections import Counter
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from forerun.base.database import Database
from forerun.base.settings import Settings
from forerun.base.times import DAY, MINUTE, SECOND
from forerun.formats.batch import Batch
from forerun.series import writing
from replaying.stage import Stage
from serving import Forerun, serving
from suite import print_table

STEP = 5 * MINUTE
PER_HOUR, PER_DAY = 12, DAY // STEP
DEFAULT_WATCH = {"series": {"prefix": "disk.used"}, "horizon": "30d", "limits": [{"above": 90}]}
DEFAULT_WATCH |= {"silent_after": "1d"}
WATCH = DEFAULT_WATCH | {"every": "5min"}
# Days of history. One disk in a hundred is old enough to be trained on, beside the ticks.
DAYS, OLD_DAYS, ONE_OLD_IN = 14, 200, 100
REPLAYED_DISKS, REPLAYED_DAYS = 4, 30


def disk(number: int, count: int) -> np.ndarray:
    """Per cent used: steady, filling, filling ever faster, or emptied now and then, by turns."""
    random, days = np.random.default_rng(number), np.arange(count) / PER_DAY
    share = days / max(days[-1], 60)
    growth = random.uniform(20, 80) * [0 * share, share, share**2, days % 6 / 12][number % 4]
    daily = random.uniform(0, 1) * np.sin(2 * np.pi * (days + random.random()))
    wander = np.cumsum(random.normal(0, 0.005, count)) + random.normal(0, 0.05, count)
    return (random.uniform(20, 60) + growth + daily + wander).clip(0, 100).round(2)


def _name(number: int) -> str:
    return f"disk.used,host=h{number}"


class Tick(NamedTuple):
    forecast: int
    seconds: float
    cpu: float
    megabytes: int


def timed_tick(forerun: Forerun, method: str, path: str, body: Any) -> tuple[Any, Tick]:
    """The watch after the tick that this request starts, and the tick's row of the table."""
    worker = next(p for p in psutil.Process(forerun.pid).children() if "worker" in p.cmdline())
    began, spent = time.monotonic(), sum(worker.cpu_times()[:2])
    watch = forerun.call(method, path, json=body)
    ticks = watch["ticks"]
    while watch["ticks"] == ticks:
        time.sleep(0.25)
        watch = forerun.call("GET", f"/v1/watches/{watch['id']}")
    seconds, cpu = time.monotonic() - began, sum(worker.cpu_times()[:2]) - spent
    statuses, cursor = Counter[str](), "0"
    while cursor:
        query = {"limit": 1_000, "cursor": cursor}
        page = forerun.call("GET", f"/v1/watches/{watch['id']}/series", params=query)
        statuses.update(item["status"] for item in page["items"])
        cursor = page["next"]
    return watch, Tick(statuses["ok"], seconds, cpu, round(worker.memory_info().rss / 1e6))


def store(forerun: Forerun, count: int) -> str:
    """Store the disks' histories but for the last hour, and return that as line protocol."""
    folder, url = (forerun.environment[f"FORERUN_{own}"] for own in ("DATA_DIR", "DATABASE_URL"))
    settings = Settings(data_dir=folder, database_url=url or None)
    now, lines = time.time_ns() // STEP * STEP, []
    with closing(Database(settings.store_url())) as database:
        for number in range(count):
            values = disk(number, PER_DAY * (DAYS if (number + 1) % ONE_OLD_IN else OLD_DAYS))
            times = now - STEP * np.arange(len(values))[::-1]
            history = Batch(_name(number), times[:-PER_HOUR], values[:-PER_HOUR], True)
            with database.write() as connection:
                writing.write(connection, [history], count)
            newest = zip(times[-PER_HOUR:], values[-PER_HOUR:], strict=True)
            lines += [f"disk,host=h{number} used={value} {at}" for at, value in newest]
    return "\n".join(lines)


def _served(count: int, aged: Future[Any]) -> list[str]:
    """The second tick is started by a change, as soon as the first has ended, to save the wait.

    It comes with an hour of new readings, so that every disk is scored and forecast again.
    """
    with serving() as forerun:
        newest = store(forerun, count)
        # The replay has used the other core until now, and must not slow the ticks.
        aged.result()
        watch, first = timed_tick(forerun, "POST", "/v1/watches", WATCH)
        forerun.http.post("/write", content=newest).raise_for_status()
        watch, second = timed_tick(forerun, "PATCH", f"/v1/watches/{watch['id']}", {})
        runs = forerun.call("GET", "/v1/runs")["items"]
    print_table(
        [f"Tick of {count:,} disks", "Forecast", "Seconds, of 300", "CPU, s", "Worker, MB"],
        [["First", *first], ["Second", *second]],
    )
    print(f"\nMissed ticks: {watch['missed_ticks']}. Runs started: {len(runs)}.")
    is_late = watch["missed_ticks"] or max(first[1], second[1]) >= STEP / SECOND
    is_short = min(first[0], second[0]) < count or watch["series_count"] != count
    return ["a tick of the disks was late"] * bool(is_late) + ["a disk had no forecast"] * is_short


def _bytes(stage: Stage) -> Counter[str]:
    """The pages of each table, with its indexes."""
    query = "SELECT tbl_name, sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) GROUP BY 1"
    with stage.database.read() as connection:
        return Counter(dict(connection.exec_driver_sql(query).all()))


def _aged(count: int) -> tuple[list[list[object]], np.ndarray]:
    """The rows of the storage table, and the CPU seconds of the last 24 ticks, for `count` disks.

    Earlier ticks are 30 hours apart, as the scored forecasts are. More would store no more.
    """
    total = PER_DAY * (DAYS + REPLAYED_DAYS)
    disks = [disk(number, total) for number in range(REPLAYED_DISKS)]
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Stage(Settings(data_dir=Path(folder), database_url=None), STEP)) as stage,
    ):

        def send_until(end: int) -> None:
            begin, stage.count = stage.count, end
            for number, values in enumerate(disks):
                stage.send_other(_name(number), values[begin:end])

        def tick_at(end: int) -> float:
            send_until(end)
            # With so many disks the cache holds few of the models, so each tick loads them here.
            stage.restart()
            began = time.process_time()
            stage.tick_all(watch)
            return time.process_time() - began

        empty = _bytes(stage)
        send_until(PER_DAY * DAYS)
        stage.tick_all(watch := stage.watch(model=None, **WATCH))
        young = _bytes(stage)
        for end in range(stage.count + 30 * PER_HOUR, total - 2 * PER_HOUR, 30 * PER_HOUR):
            tick_at(end)
        tick_at(total - 2 * PER_HOUR)
        cpu = np.array([tick_at(end + 1) for end in range(total - 2 * PER_HOUR, total)])
        old = _bytes(stage)
    scale = count / REPLAYED_DISKS
    parts = {
        "Forecasts and alerts": ("issued", "alerts", "watched"),
        "Quick models": ("quick_models",),
        "Track records": ("tracks",),
        "The readings themselves": ("points", "blocks"),
    }
    rows = []
    for part, tables in parts.items():
        first, last = (sum(at[t] - empty[t] for t in tables) * scale / 1e6 for at in (young, old))
        rows.append([part, round(first), round(last), (last - first) / REPLAYED_DAYS])
    return rows, cpu * scale


def report(count: int) -> list[str]:
    with ProcessPoolExecutor(1) as pool:
        aged = pool.submit(_aged, count)
        failed = _served(count, aged)
    storage, cpu = aged.result()
    after = f"After {REPLAYED_DAYS} days"
    print_table([f"Storage for {count:,} disks, MB", "At first", after, "A day"], storage)
    print_table(
        [f"CPU for {count:,} disks", "Mean tick, s", "Core-hours a day"],
        [[after, float(cpu.mean()), float(cpu.mean()) * PER_DAY / 3_600]],
    )
    return failed

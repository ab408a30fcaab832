"""A watch with no model, on a store with a clock that the test moves."""

import numpy as np
import pytest
import sqlalchemy as sa

from forerun.base.database import metadata
from forerun.base.errors import ForerunError
from forerun.base.times import DAY, HOUR, MINUTE
from forerun.formats.batch import Batch
from forerun.operating.backups import back_up, restore
from forerun.registry.tables import models
from forerun.registry.versions import delete_model
from forerun.series import catalogue
from forerun.series.steps import parse_step
from forerun.watching import tables, watches
from forerun.watching.scoring.scorer import load_score
from replaying.stage import NAME, START

DISKS = {"model": None, "series": {"prefix": "disk"}, "horizon": 12, "retrain": False}
ONE = DISKS | {"series": NAME}


def noise(count, seed=0):
    return 50 + np.random.default_rng(seed).normal(size=count)


def count(stage, table):
    with stage.database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(metadata.tables[table]))


def fit_of(stage):
    with stage.database.read() as connection:
        return connection.scalar(sa.select(tables.quick_models.c.memory))["quick"]


def record_of(stage):
    with stage.database.read() as connection:
        return load_score(connection, connection.scalar(sa.select(models.c.id)), NAME).show("", "")


def test_series_of_any_step_kind_and_length_join_wait_or_fail_each_by_itself(stage):
    stage.send(noise(1))
    stage.send_other("disk.hourly", noise(60))
    stage.send_other("disk.counter", np.cumsum(noise(300)), 10 * MINUTE)
    stage.send_other("disk.new", noise(4))
    stage.write(Batch("disk.clockless", None, noise(50), False))
    watch = stage.watch(**DISKS | {"horizon": "6h", "limits": [{"above": 1_000}]})
    assert "joins once it has 10 readings" in stage.shown(watch).warnings[-1]
    stage.tick_all(watch)
    each = stage.watched(watch)
    assert {name: (own.status, own.latest and own.latest.step) for name, own in each.items()} == {
        "disk.hourly": ("ok", "PT1H"),
        "disk.counter": ("ok", "PT10M"),
        "disk.new": ("waiting", None),
        "disk.clockless": ("failing", None),
    }
    assert "Send at least 6 more" in each["disk.new"].error
    assert "has no clock" in stage.shown(watch).error
    assert any("1 of 4 series wait" in warning for warning in stage.shown(watch).warnings)
    assert {(alert.kind, alert.series) for alert in stage.alerts()} == {
        ("limit", "disk.counter"),
        ("failing", "disk.clockless"),
    }

    stage.send_other("disk.new", noise(10))
    stage.send_other("disk.later", noise(20))
    with stage.database.write() as connection:
        for name in ("disk.clockless", "disk.counter"):
            catalogue.delete(connection, catalogue.named(connection, name).id)
    stage.tick_all(watch)
    assert {name: own.latest.version for name, own in stage.watched(watch).items()} == {
        "disk.hourly": 0,
        "disk.new": 0,
        "disk.later": 0,
    }
    assert stage.shown(watch).status == "ok"
    assert {alert.status for alert in stage.alerts()} == {"resolved"}
    assert [count(stage, table) for table in ("quick_models", "issued", "tracks")] == [3, 3, 3]


def test_a_series_that_more_readings_would_not_help_fails_rather_than_waits(stage):
    stage.send(1e200 * noise(40))
    stage.tick_all(watch := stage.watch(**ONE))
    assert "too large" in stage.shown(watch).error
    assert [alert.kind for alert in stage.alerts()] == ["failing"]


def test_a_selector_whose_series_are_all_gone_fails_until_one_is_back(stage):
    stage.send(noise(1))
    stage.send_other("disk.a", noise(20))
    stage.tick_all(watch := stage.watch(**DISKS))
    with stage.database.write() as connection:
        catalogue.delete(connection, catalogue.named(connection, "disk.a").id)
    stage.tick_all(watch)
    assert "No series matches" in stage.shown(watch).error
    assert [(alert.kind, alert.series) for alert in stage.alerts()] == [("failing", None)]
    stage.send_other("disk.b", noise(20))
    stage.tick_all(watch)
    assert (stage.shown(watch).status, list(stage.watched(watch))) == ("ok", ["disk.b"])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"series": None}, "`model`, or else `series` and `horizon`"),
        ({"horizon": None}, 'needs a `horizon`: a duration such as "30d"'),
        ({"series": {"prefix": "tank"}}, "Send readings of one such series first"),
        ({"series": "tank"}, "no series 'tank'"),
        ({"series": "samples", "horizon": "30d"}, "Give a number of steps"),
        ({"retrain": {"update_every": "1h"}}, "leave it out"),
        ({"limits": [{"above": 10, "below": 350}]}, "Only for an `angle`"),
        ({"model": "watch-1"}, "belongs to watch 1"),
    ],
)
def test_a_bad_request_is_told_what_would_work(stage, fields, words):
    stage.send(noise(20))
    stage.write(Batch("samples", None, noise(3), False))
    stage.watch(**ONE)
    with pytest.raises(ForerunError, match=words):
        stage.watch(**ONE | fields)


def test_the_quick_model_is_fitted_again_only_when_its_series_or_horizon_has_changed(stage):
    values = noise(200)
    stage.send(values[:100])
    stage.tick(watch := stage.watch(**ONE))
    fits = [fit_of(stage)["sha256"]]

    def is_new():
        stage.tick(watch)
        fits.append(fit_of(stage)["sha256"])
        return fits[-1] != fits[-2]

    stage.send(values[100:110])
    assert not is_new()
    stage.send(values[110:130])
    assert is_new()
    # The track record goes on across a new fit, which was tested on more steps than the last.
    assert (record_of(stage).readings, len(record_of(stage).per_step.mae)) == (22, 12)
    stage.write(Batch(NAME, START - HOUR * np.arange(50, 0, -1), values[150:], True))
    assert is_new()
    stage.retract(20, 25)
    assert is_new()
    stage.change(watch, horizon="6h")
    assert is_new()
    assert len(stage.tick(watch).times) == 6
    with stage.database.write() as connection:
        catalogue.change(connection, catalogue.named(connection, NAME).id, {"kind": "held"})
    assert stage.tick(watch).details["kind"] == "held"


def test_another_worker_uses_the_stored_model_and_replaces_a_damaged_or_deleted_one(stage):
    stage.send(noise(60))
    first = stage.tick(watch := stage.watch(**ONE))
    stage.send(noise(2, seed=1))
    stage.restart()
    assert stage.tick(watch).details["fit_id"] == first.details["fit_id"]
    with stage.database.write() as connection:
        connection.execute(tables.quick_models.update().values(artifact=b"damaged"))
        delete_model(connection, stage.shown(watch).model)
    stage.restart()
    assert stage.tick(watch).details["fit_id"] != first.details["fit_id"]


def filling_disks(stage, count=21):
    """The last of them is the one that fills."""
    stage.send(noise(1))
    for number in range(count):
        rise = np.arange(120) * (number == count - 1)
        stage.send_other(f"disk.{number:02d}", noise(120, number) + rise)
    return stage.watch(**DISKS | {"horizon": "2d", "limits": [{"above": 190}]})


def rough(stage, watch):
    return {
        n for n, own in stage.watched(watch).items() if "rough first" in str(own.latest.warnings)
    }


def test_a_large_watch_alerts_before_any_fit_and_fits_between_ticks_the_most_urgent_first(stage):
    stage.tick_all(watch := filling_disks(stage))
    assert [(alert.kind, alert.series) for alert in stage.alerts()] == [("limit", "disk.20")]
    assert parse_step(stage.alerts()[0].time_to_limit["0.5"]).length == pytest.approx(
        21 * HOUR, rel=0.2
    )
    assert [len(own.latest.warnings) for own in stage.watched(watch).values()] == [2] * 21
    assert stage.ticker.refitter.refit_one()
    stage.tick_all(watch)
    assert rough(stage, watch) == {f"disk.{number:02d}" for number in range(20)}


def test_a_fit_between_ticks_is_dropped_if_the_watch_has_changed_meanwhile(stage):
    stage.tick_all(watch := filling_disks(stage))
    stage.change(watch, paused=False)
    assert [stage.ticker.refitter.refit_one() for _ in range(2)] == [True, False]
    stage.tick_all(watch)
    assert len(rough(stage, watch)) == 21


@pytest.mark.parametrize("has_model", [False, True])
def test_a_series_is_forecast_again_only_with_a_new_reading_or_once_it_is_stale(stage, has_model):
    stage.send(noise(100))
    if has_model:
        stage.train(horizon=6, strategy="naive")
    stage.tick(watch := stage.watch(**{"retrain": False} if has_model else ONE))

    def forecasts_after(minutes):
        stage.tick_at(watch, now := stage.now + minutes * MINUTE)
        with stage.database.read() as connection:
            return connection.scalar(sa.func.max(tables.issued.c.created).select()) == now

    assert not forecasts_after(1)
    stage.count -= 1
    stage.send(np.array([51.0]))
    assert [forecasts_after(minutes) for minutes in (2, 3)] == [True, False]
    stage.send(noise(1))
    assert [forecasts_after(60 * hours) for hours in (1, 2, 4, 6, 7)] == [
        True,
        False,
        True,
        True,
        False,
    ]
    assert [(alert.kind, alert.status) for alert in stage.alerts()] == [("silent", "firing")]


def test_a_short_history_looks_less_far_ahead_until_it_has_grown(stage):
    stage.send(noise(1))
    stage.send_other("disk.a", noise(30), MINUTE)
    stage.tick_all(watch := stage.watch(**DISKS | {"horizon": "30d"}))
    young = stage.shown(watch).latest
    assert young.step == "PT1M"
    assert "too short to look 30d ahead" in young.warnings[0]
    stage.send_other("disk.a", noise(3 * 1_440), MINUTE)
    stage.tick_all(watch)
    grown = stage.shown(watch).latest
    assert grown.step == "PT1H"
    assert not any("too short to look" in warning for warning in grown.warnings)


def test_at_a_coarser_step_a_limit_concerns_the_readings_in_its_odds_and_its_score(stage):
    """One reading in each ten minutes passes the limit, and no hour's mean comes near it."""

    def send(days):
        stage.send(noise(24 * days))
        values = noise(1_440 * days, seed=stage.count)
        stage.send_other("disk.a", values + 20 * (np.arange(len(values)) % 10 == 3), MINUTE)

    send(1)
    watch = stage.watch(**DISKS | {"horizon": "3d", "limits": [{"above": 62}]})
    stage.tick_all(watch)
    outlook = stage.shown(watch).latest
    assert parse_step(outlook.step).length > MINUTE
    assert outlook.limits[0].probability > 0.9
    send(4)
    stage.tick_all(watch)
    with stage.database.read() as connection:
        score = load_score(connection, connection.scalar(sa.select(models.c.id)), "disk.a")
    [scored] = score.show("", "").crossings.reliability
    assert (scored.forecasts, scored.crossed) == (1, 1)


def test_at_a_coarser_step_a_tick_forecasts_only_after_a_step_a_crossing_or_a_change(stage):
    stage.step = 5 * MINUTE
    stage.send(noise(12 * 48))
    watch = stage.watch(**ONE | {"horizon": "30d", "limits": [{"above": 500}]})
    assert (stage.tick(watch).details["step"], stage.shown(watch).every) == ("PT1H", "PT5M")

    def forecasts_after(*values):
        stage.send(np.array(values))
        stage.tick(watch)
        with stage.database.read() as connection:
            return connection.scalar(sa.func.max(tables.issued.c.created).select()) == stage.now

    assert [forecasts_after(value) for value in noise(12, seed=1)] == [False] * 11 + [True]
    assert forecasts_after(600, 50)
    [alert] = stage.alerts()
    assert (alert.kind, alert.reading) == ("limit", 600)
    assert [forecasts_after(50) for _ in range(3)] == [True, True, False]
    assert stage.alerts()[0].status == "resolved"
    stage.change(watch, paused=False)
    assert forecasts_after(50)
    # A tick with no time left passes over one new cell, and the next tick does not.
    stage.send(noise(12, seed=2))
    watch_row = stage.row(watch)
    seen = stage.shown(watch).latest.origin
    stage.tick_at(watch, watch_row.due + 5 * MINUTE - 1)
    assert stage.shown(watch).latest.origin == seen
    assert forecasts_after(50)
    # Silence is counted in the readings' own steps, and not in the forecast's.
    stage.count += 6
    stage.tick(watch)
    assert stage.alerts()[-1].kind == "silent"


def test_a_filling_disk_alerts_with_its_time_to_limit(stage):
    stage.send(50 + 0.1 * np.arange(240) + (noise(240) - 50) / 20)
    stage.tick(watch := stage.watch(**ONE | {"horizon": "7d", "limits": [{"above": 78.7}]}))
    [alert], [limit] = stage.alerts(), stage.shown(watch).latest.limits
    assert alert.time_to_limit == limit.time_to_limit
    assert list(alert.time_to_limit) == ["0.1", "0.5", "0.9"]
    assert parse_step(alert.time_to_limit["0.5"]).length == pytest.approx(2 * DAY, rel=0.25)


def test_few_forecasts_are_kept_and_an_anomaly_is_still_found(stage):
    stage.send(noise(400))
    stage.tick(watch := stage.watch(**ONE | {"horizon": 240}))
    stage.play(watch, noise(25, seed=1))
    with stage.database.read() as connection:
        rows = connection.execute(tables.issued.select().order_by("origin")).all()
    assert [stage.cell(row.origin) for row in rows] == [399, 409, 419, 424]
    assert max(len(row.path) for row in rows) < 240 * 12
    stage.play(watch, np.array([90.0]))
    assert [(alert.kind, alert.reading) for alert in stage.alerts()] == [("anomaly", 90)]


def test_its_name_is_one_that_no_model_has_and_deleting_it_leaves_only_its_alerts(stage):
    stage.send(noise(200))
    with stage.database.write() as connection:
        connection.execute(models.insert().values(name="watch-1", created=0))
    before = {name: count(stage, name) for name in metadata.tables}
    stage.strategy = "linear"
    watch = stage.watch(**ONE | {"retrain": True, "limits": [{"above": 0}]})
    stage.tick(watch)
    assert (stage.shown(watch).model, len(stage.renewals())) == ("watch-1-2", 1)
    with stage.database.write() as connection:
        watches.delete(connection, watch, stage.now)
    assert {name: count(stage, name) for name in metadata.tables} == before | {"alerts": 1}


def test_a_restored_backup_forecasts_with_the_same_models(stage, store, tmp_path):
    stage.send(noise(60))
    first = stage.tick(watch := stage.watch(**ONE))
    back_up(store.settings(), tmp_path / "all.db")
    restore(store.settings(), tmp_path / "all.db", replace=True)
    stage.restart()
    assert stage.play(watch, noise(2, seed=1))[-1].details["fit_id"] == first.details["fit_id"]
    assert record_of(stage).readings == 2


def test_a_watch_of_a_model_takes_a_duration_in_its_steps(stage):
    stage.send(noise(200))
    stage.train(horizon=6, strategy="linear")
    watch = stage.watch(horizon="1d")
    assert len(stage.tick(watch).times) == 24
    assert (stage.shown(watch).horizon, stage.shown(watch).horizon_duration) == (None, "P1D")
    with pytest.raises(ForerunError, match="leave out `model`"):
        stage.watch(horizon="5y")

import numpy as np
import pytest

from forerun.forecasting.limits import Limit, LimitForecast
from forerun.series import catalogue
from forerun.watching.alerts.crossings import Readings, check_limits
from forerun.watching.alerts.episodes import reconcile
from forerun.watching.limits import SeriesLimits, WatchedLimit
from forerun.watching.state import SeriesState
from replaying.stage import NAME
from signals import stamps, wave

pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)
QUIET = {"retrain": False}


def watching(stage, values, strategy="linear", **fields):
    stage.send(values)
    stage.train(horizon=12, strategy=strategy)
    stage.tick(watch := stage.watch(**QUIET, **fields))
    return watch


def kinds(stage):
    return [(alert.kind, alert.status) for alert in stage.alerts()]


def test_a_usual_day_raises_nothing(stage):
    values = wave(700)
    stage.play(watching(stage, values[:500], limits=[{"above": 27}]), values[500:])
    assert kinds(stage) == []


def test_a_climb_is_warned_of_once_ahead_of_time_and_resolves(stage):
    noise = np.random.default_rng(0).normal(0, 0.05, 500)
    values = np.append(np.arange(420) / 10, 42 - np.arange(80) / 10) + noise
    watch = watching(stage, values[:380], limits=[{"above": 40.05}])
    stage.play(watch, values[380:395])
    [alert] = stage.alerts()
    assert (alert.kind, alert.status, alert.above) == ("limit", "firing", 40.05)
    assert alert.probability > 0.9
    assert alert.expected_time in stamps(403)[400:]
    assert alert.started[:13] in [time[:13] for time in stamps(391)[387:]]
    stage.play(watch, values[395:])
    assert [status for kind, status in kinds(stage) if kind == "limit"] == ["resolved"]


def test_a_probability_that_hovers_at_its_threshold_is_one_episode(stage):
    limit, watch = WatchedLimit(above=30, probability=0.6), watching(stage, wave(100), "naive")
    limits, states = SeriesLimits([(limit, Limit(above=30))]), []
    for chance in (0.59, 0.6, 0.5, 0.7, 0.31, 0.31, 0.2, 0.4, 0.2, 0.2, 0.5, 0.6):
        odds = LimitForecast(
            above=30, probability=chance, first_crossing={}, expected_time=1, already_crossed=False
        )
        row, outlook = (
            stage.row(watch),
            stage.shown(watch).latest.model_copy(update={"limits": [odds]}),
        )
        with stage.database.write() as connection:
            found = catalogue.named(connection, NAME)
            readings = Readings.read(connection, found, None, stage.now)
            results, _ = check_limits(limits, outlook, readings, SeriesState())
            reconcile(connection, row, NAME, found, results, stage.now)
        states.append("".join(alert.status[0] for alert in stage.alerts()))
    assert states == ["", *["f"] * 8, "r", "r", "rf"]


def test_a_wild_reading_is_one_anomaly_and_no_loss_of_accuracy(stage):
    values = wave(600)
    values[[520, 524]] = 1e6
    watch = watching(stage, values[:500])
    stage.play(watch, values[500:526], every=3)
    [alert] = stage.alerts()
    assert (alert.kind, alert.status, alert.reading) == ("anomaly", "firing", 1e6)
    assert stamps(525)[524] in alert.message
    stage.play(watch, values[526:], every=3)
    assert kinds(stage) == [("anomaly", "resolved")]


def test_a_silent_sensor_is_told_of_until_it_speaks(stage):
    values = wave(520)
    watch = watching(stage, values[:500])
    stage.play(watch, [np.nan] * 4)
    assert kinds(stage) == []
    stage.play(watch, [np.nan] * 6)
    assert kinds(stage) == [("silent", "firing")]
    assert stamps(500)[-1] in stage.alerts()[0].message
    stage.play(watch, values[510:])
    assert kinds(stage) == [("silent", "resolved")]


def test_a_stuck_sensor_is_told_of_and_never_trained_on(stage):
    stage.send(values := wave(500))
    stage.train(horizon=12, strategy="linear")
    watch = stage.watch(retrain={"every": "1d"})
    stage.play(watch, [values[-1]] * 100, every=2)
    assert ("stuck", "firing") in kinds(stage)
    assert stage.renewals() == []
    stage.play(watch, wave(610)[600:])
    assert [status for kind, status in kinds(stage) if kind == "stuck"] == ["resolved"]


def test_a_tick_that_two_workers_began_takes_effect_once(stage):
    watch = watching(stage, wave(500), limits=[{"above": 10}])
    stage.send(wave(501)[500:])
    row = stage.row(watch)
    for _ in range(2):
        stage.ticker.take_turn(row, stage.now)
    assert (stage.row(watch).ticks, len(stage.alerts())) == (row.ticks + 1, 1)


@pytest.mark.parametrize("place", [3, 40])
def test_a_crossing_inside_a_batch_is_told_of(stage, place):
    values = wave(560)
    values[500 + place] = 40
    stage.play(watching(stage, values[:500], limits=[{"above": 30}]), values[500:], every=60)
    assert [(a.kind, a.reading) for a in stage.alerts()] == [("limit", 40), ("anomaly", 40)]


def test_one_reading_from_the_far_future_does_not_blind_the_watch(stage):
    watch = watching(stage, wave(500), limits=[{"above": 30}])
    stage.count += 90_000
    stage.send([20])
    stage.count = 500
    stage.play(watch, [35])
    assert ("limit", "firing") in kinds(stage)
    assert "in the future" in stage.row(watch).memory["notes"][0]


def test_a_sensor_that_counts_in_whole_steps_raises_nothing(stage):
    slow = np.sin(2 * np.pi * np.arange(1_400) / 200)
    values = np.round(20 + slow + np.random.default_rng(0).normal(0, 0.08, len(slow)))
    stage.play(watching(stage, values[:1_000]), values[1_000:], every=2)
    assert kinds(stage) == []

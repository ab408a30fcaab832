"""Watches of counters, angles, held values and series that rest on a bound, over many steps."""

import numpy as np
import pytest

from forerun.series import catalogue
from forerun.watching.scoring.scorer import load_score
from replaying.stage import NAME
from signals import counter, vane

pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def watching(stage, values, kind, strategy="linear", settings=None, **fields):
    stage.send(values)
    if settings:
        set_on(stage, **settings)
    loaded = stage.train(horizon=6, strategy=strategy, step="1h")
    assert loaded.shared_kind.name == kind
    stage.tick(watch := stage.watch(**{"retrain": False} | fields))
    return watch


def set_on(stage, **fields):
    with stage.database.write() as connection:
        catalogue.change(connection, catalogue.named(connection, NAME).id, fields)


def record(stage):
    with stage.database.read() as connection:
        return load_score(connection, 1, NAME).show(NAME, NAME)


def raised(stage):
    return [(alert.kind, alert.reading) for alert in stage.alerts()]


def test_a_counters_reset_is_no_error_but_a_leap_is(stage):
    totals = counter(290, rate=50, resets=(90, 210, 245))
    totals[275:] += 2_000
    watch = watching(stage, totals[:200], "counter")
    stage.play(watch, totals[200:230], every=3)
    # The next reset is in a backlog, which no issued forecast reaches.
    stage.play(watch, totals[230:260], every=30)
    assert raised(stage) == []
    assert record(stage).mae < 50
    stage.play(watch, totals[260:], every=3)
    assert raised(stage)[0][0] == "anomaly"


def test_an_angle_that_passes_north_is_no_error_but_a_swing_is(stage):
    degrees = vane(260)
    watch = watching(stage, degrees[:200], "angle", limits=[{"below": 270, "above": 90}])
    stage.play(watch, degrees[200:], every=3)
    assert np.abs(np.diff(degrees[200:])).max() > 300
    assert raised(stage) == []
    assert max(record(stage).mae, record(stage).naive_mae) < 20
    assert record(stage).crossings.brier < 0.01
    stage.play(watch, [200])
    assert raised(stage) == [("limit", 200), ("anomaly", pytest.approx(200))]


def setpoints(count):
    """Hourly values that are missing except where they change."""
    values = np.full(count, np.nan)
    changes = np.random.default_rng(0).integers(2, 12, count).cumsum()
    changes = changes[changes < count]
    values[changes] = np.resize([16, 21, 19], len(changes))
    return values


def test_a_held_value_is_scored_while_it_lasts_and_is_neither_silent_nor_stuck(stage):
    watch = watching(stage, setpoints(240), "held")
    made = stage.play(watch, [np.nan] * 120, every=6)
    assert raised(stage) == []
    assert stage.cell(made[-1].origin) == 359
    assert record(stage).readings > 110


def test_a_held_series_is_silent_after_the_time_that_its_watch_sets(stage):
    watch = watching(stage, setpoints(240), "held", silent_after="2d")
    stage.play(watch, [np.nan] * 60, every=30)
    assert [kind for kind, _ in raised(stage)] == ["silent"]


def test_a_tank_that_reaches_its_min_between_ticks_has_crossed_a_limit_there(stage):
    level = 50 + np.random.default_rng(0).normal(0, 1, 100)
    watch = watching(stage, level, "gauge", settings={"min": 0}, limits=[{"below": 0}])
    stage.play(watch, [50, 0, 50], every=3)
    assert raised(stage)[0] == ("limit", 0)
    assert "at or below 0" in stage.alerts()[0].message


@pytest.mark.parametrize("wet", [0, 0.04], ids=["always dry", "seldom wet"])
def test_a_band_of_no_width_raises_nothing_until_a_reading_leaves_it(stage, wet):
    rng = np.random.default_rng(0)
    rain = (rng.random(300) < wet) * rng.uniform(0.1, 3, 300)
    watch = watching(stage, rain, "gauge", "naive")
    made = stage.play(watch, np.zeros(48), every=3)
    assert np.mean([forecast.lower == forecast.upper for forecast in made]) > 0.5
    assert "anomaly" not in dict(raised(stage))
    assert record(stage).coverage_80 > 0.75
    assert record(stage).widening == pytest.approx([1] * 6, abs=0.1)
    stage.play(watch, [400])
    assert dict(raised(stage))["anomaly"] == 400


def test_a_retraining_takes_up_a_kind_that_was_set_since_with_no_trial(stage):
    totals = counter(170)
    watch = watching(stage, totals[:110], "counter", retrain={"every": "1d"})
    set_on(stage, kind="gauge")
    stage.play(watch, totals[110:], every=10)
    decision = stage.renewals()[0].decision
    assert (decision.promoted, "another kind" in decision.reason) == (True, True)
    assert stage.version(None).shared_kind.name == "gauge"

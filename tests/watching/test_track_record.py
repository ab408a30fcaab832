from contextlib import closing

import numpy as np
import pytest

from forerun.base.jobs import JobQueue
from forerun.base.times import MINUTE
from forerun.operating.retention import prune
from forerun.watching.scoring.band import Band
from forerun.watching.scoring.outcomes import Outcomes
from forerun.watching.scoring.scorer import load_score
from forerun_models.base.arrays import following
from replaying.stage import NAME, Stage
from signals import wave


def record(stage):
    with stage.database.read() as connection:
        return load_score(connection, 1, NAME).show(NAME, NAME)


def columns(made, name):
    return np.array([getattr(forecast, name) for forecast in made])


@pytest.mark.parametrize("every", [1, 5])
def test_its_figures_are_those_of_the_forecasts_that_were_issued(stage, every):
    values = wave(620, noise=1)
    values[[533, 571]] = np.nan
    stage.send(values[:500])
    stage.train(horizon=6, strategy="linear")
    watch = stage.watch(retrain=False, limits=[{"above": 25}])
    made = [stage.tick(watch), *stage.play(watch, values[500:], every)]
    made = list({forecast.origin: forecast for forecast in made}.values())
    origins = np.array([stage.cell(forecast.origin) for forecast in made])
    actual = following(values, origins, 6)
    seen = ~np.isnan(actual)
    weights = seen * 0.5 ** ((619 - origins[:, None] - np.arange(1, 7)) / 600)

    def mean(terms, axis=None):
        return np.average(np.where(seen, terms, 0), axis, weights)

    found, errors = record(stage), np.abs(actual - columns(made, "values"))
    inside = (columns(made, "lower") <= actual) & (actual <= columns(made, "upper"))
    assert found.readings == 118
    assert found.per_step.mae == pytest.approx(mean(errors, 0))
    assert found.coverage_80 == pytest.approx(mean(inside))
    assert found.skill == pytest.approx(
        1 - mean(errors) / mean(abs(actual - values[origins, None]))
    )
    ended = origins + 6 <= 619
    said = np.array([forecast.details["limits"][0]["probability"] for forecast in made])[ended]
    crossed = (actual > 25).any(axis=1)[ended]
    assert found.crossings.forecasts == ended.sum()
    assert found.crossings.brier == pytest.approx(np.mean((said - crossed) ** 2))
    assert sum(bin.forecasts * bin.crossed for bin in found.crossings.reliability) == crossed.sum()


def test_coverage_returns_to_nominal_after_the_level_begins_to_swing(stage):
    # Each next reading is no harder to foresee than before, so the model's own band cannot tell.
    values = wave(1_100) + np.append(np.zeros(500), 1.2 * np.sin(np.arange(600) / 6.5))
    stage.send(values[:500])
    frozen = stage.train(horizon=12, strategy="linear", calendar=False).model
    made = stage.play(stage.watch(retrain=False), values[500:], every=3)[50:-4]
    origins = np.array([stage.cell(forecast.origin) for forecast in made])
    actual = following(values, origins, 12)
    low, high = frozen.forecast(values, origins=origins, quantiles=[0.1, 0.9]).quantiles.values()
    inside = (columns(made, "lower") <= actual) & (actual <= columns(made, "upper"))
    assert 0.75 < inside.mean() < 0.85
    assert ((low <= actual) & (actual <= high)).mean() < 0.7
    assert record(stage).lost_accuracy


def test_a_band_that_a_bound_cuts_is_not_narrowed_for_holding_every_zero(stage):
    rng = np.random.default_rng(0)
    rain = (rng.random(900) < 0.06) * rng.exponential(2, 900)
    stage.send(rain[:600])
    stage.train(horizon=6, strategy="linear")
    stage.play(stage.watch(retrain=False), rain[600:], every=3)
    assert record(stage).readings > 250
    assert min(record(stage).widening) > 0.9


def band_after(ratios, horizon=12):
    """Each reading is scored at every step ahead, with its ratio of error to band."""
    age, step = np.divmod(np.arange(len(ratios) * horizon), horizon)
    own = np.asarray(ratios, float)[age]
    outcomes = Outcomes(step, age, own, own, own <= 1, own, np.ones(len(own), bool))
    return Band().after(outcomes, len(ratios), horizon).widening(horizon)


def test_a_band_is_narrowed_for_small_errors_but_not_if_some_need_all_of_it():
    small = np.abs(np.random.default_rng(0).normal(0, 0.3, 300))
    assert band_after(small).max() < 0.7
    assert band_after(np.where(np.arange(300) % 7, 0.02, 1)).min() == 1


def test_one_jump_widens_the_band_far_less_than_a_lasting_change():
    assert band_after([50] * 6).max() < 3
    assert band_after([50] * 200).min() > 15


def test_retracted_readings_leave_the_record(stage):
    values = wave(600)
    values[570] = 110
    stage.send(values[:500])
    stage.train(horizon=6, strategy="linear")
    stage.play(watch := stage.watch(retrain=False), values[500:], every=2)
    spoiled = record(stage)
    stage.retract(570, 570)
    stage.tick(watch)
    assert (spoiled.mae > 1, record(stage).mae < 0.4) == (True, True)
    assert record(stage).readings == spoiled.readings - 1


def test_readings_that_are_averaged_into_steps_are_scored_and_checked_once_whole(store):
    values = wave(4_400, period=240)
    values[4_350:4_360] += 8
    with closing(Stage(store.settings(), MINUTE)) as stage:
        stage.send(values[:4_000])
        stage.train(horizon=6, step="10min", strategy="linear")
        stage.play(stage.watch(retrain=False), values[4_000:4_350], every=5)
        assert (record(stage).readings, stage.alerts()) == (34, [])
        assert record(stage).mae < 0.15
        stage.play(1, values[4_350:], every=5)
        assert stage.alerts()[0].kind == "anomaly"


def test_retention_keeps_the_forecasts_that_still_wait_for_readings(stage, store):
    stage.send(wave(500))
    stage.train(horizon=6, strategy="linear")
    stage.play(stage.watch(retrain=False), wave(520)[500:])
    before, jobs = record(stage), JobQueue(store.settings())
    kept = store.settings().model_copy(update={"keep_forecasts_days": 90_000})
    assert prune(stage.database, jobs, kept) == {}
    assert prune(stage.database, jobs, store.settings()) == {"forecasts": 14}
    assert record(stage) == before


def test_a_spike_is_not_scored(stage):
    values = wave(560)
    values[530] = 9_999
    stage.send(values[:500])
    stage.train(horizon=6, strategy="linear")
    stage.play(stage.watch(retrain=False), values[500:])
    assert (record(stage).mae < 0.3, record(stage).naive_mae < 5) == (True, True)


def test_the_record_goes_on_after_its_newest_readings_are_blanked(stage):
    values = wave(560)
    stage.send(values[:500])
    stage.train(horizon=6, strategy="linear")
    stage.play(watch := stage.watch(retrain=False), values[500:])
    stage.count = 530
    stage.play(watch, [np.nan] * 30, every=30)
    stage.count = 530
    stage.play(watch, values[530:540])
    assert record(stage).readings == 39

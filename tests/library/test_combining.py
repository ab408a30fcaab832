"""What `auto` adds: seasons, weights, and figures that its choices do not flatter."""

from functools import partial

import numpy as np
import pytest

from forerun_models import fit, make_strategy
from forerun_models.fitting.selecting import combining
from forerun_models.series.cycles import find_periods, main_periods

HOURS = np.arange(3_048)
NOISE = np.random.default_rng(0).normal(size=len(HOURS))
MIX = partial(combining.mix, floor=1e-9)


def waves(**sizes):
    return sum(
        size * np.sin(2 * np.pi * HOURS / float(p[1:].replace("_", ".")))
        for p, size in sizes.items()
    )


def test_close_and_uneven_periods_are_told_apart_through_gaps_and_a_trend():
    values = waves(p12_42=3, p12=1, p25_82=2) + 0.3 * NOISE + HOURS / 500
    values[::7] = np.nan
    assert main_periods(values, 25, (24, 168)) == pytest.approx([12.42, 25.82, 12], abs=0.01)


def test_harmonics_are_not_told_as_seasons():
    shifts = (HOURS % 24 < 8) + 0.7 * (HOURS % 168 < 120) + 0.1 * NOISE
    assert main_periods(shifts, 24, (24, 168)) == [24, 168]


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_walks_have_no_periods(seed):
    noise = np.random.default_rng(seed).normal(size=2_000)
    assert find_periods(noise) == find_periods(noise.cumsum()) == []


def test_auto_carries_on_tides_to_the_noise():
    clean = waves(p12_42=3, p12=1, p25_82=2, p23_93=1.5)
    values = (clean + 0.3 * NOISE)[:3_000]
    model = fit(make_strategy("auto"), values, 48)
    assert np.abs(model.forecast(values).values[0] - clean[3_000:]).mean() < 0.08
    assert len(model.seasons) == 4


def test_trees_learn_a_switching_rule_that_a_linear_model_cannot():
    rng, values, heating = np.random.default_rng(0), [20.0], True
    for _ in range(2_000):
        heating = values[-1] < (22 if heating else 18)
        values.append(values[-1] + (0.9 if heating else -0.25) + rng.normal(0, 0.15))
    linear, trees = (fit(make_strategy(s), values, 4) for s in ("linear", "boosted_trees"))
    assert trees.metrics.mae < 0.75 * linear.metrics.mae


def test_candidates_that_make_up_for_each_other_are_combined_and_a_bad_one_is_not():
    errors = np.random.default_rng(0).normal(size=(3, 300, 4)) * np.array([1, 1, 4])[:, None, None]
    assert MIX(errors) == pytest.approx([0.5, 0.5, 0], abs=0.1)


def test_a_choice_is_scored_only_on_readings_that_came_after_it():
    errors, origins = np.random.default_rng(0).normal(size=(3, 90, 5)), np.arange(90)
    plain, first = combining.prequential_weights(errors, origins, MIX)
    # Candidate 0 is perfect from the first reading after origin 60, where the last third begins.
    lucky = errors.copy()
    lucky[0][origins[:, None] + np.arange(1, 6) > 60] = 0
    assert first < 55
    assert MIX(lucky)[0] > MIX(errors)[0] + 0.2
    np.testing.assert_array_equal(combining.prequential_weights(lucky, origins, MIX)[0], plain)


def test_on_a_walk_auto_claims_no_skill():
    metrics = fit(make_strategy("auto"), NOISE[:1_500].cumsum(), 6).metrics
    assert -0.1 < metrics.skill < 0.05
    assert metrics.coverage_80 == pytest.approx(0.8, abs=0.1)

"""Counters and angles: around any strategy, in fleets, and in their scores."""

import numpy as np
import pytest

from forerun_models import (
    Case,
    Kind,
    Limit,
    ParameterError,
    dump_model,
    fit,
    load_model,
    make_strategy,
)
from signals import counter, vane, wave

COUNTER, ANGLE = Kind(name="counter"), Kind(name="angle")
STRATEGIES = ["naive", "linear", "boosted_trees", "ekf_dmlp"]


def trained(values, kind, strategy="linear", horizon=12):
    return load_model(dump_model(fit(make_strategy(strategy), values, horizon, kind=kind)))[0]


def from_north(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_counter_rises_at_its_rate_through_resets_and_no_path_falls(strategy):
    totals = counter(700, resets=(150, 420, 650))
    model = trained(totals, COUNTER, strategy)
    made = model.forecast(totals, samples=100, quantiles=[0.001, 0.9])
    assert made.values[0, -1] - totals[-1] == pytest.approx(
        600, rel=0.5 if strategy == "naive" else 0.1
    )
    for paths in (made.samples[0], made.values, *made.quantiles.values()):
        assert np.diff(paths, prepend=totals[-1]).min() >= 0
    # A reset of 11,500 among the held-out readings is no error of the forecast.
    assert model.metrics.mae < 150


def test_a_counter_has_gone_on_counting_during_a_gap():
    totals = counter(700)
    made = trained(totals, COUNTER).forecast(np.append(totals, np.full(10, np.nan)))
    assert made.values[0, 0] - totals[-1] == pytest.approx(11 * 50, rel=0.1)


def test_a_counters_band_grows_as_a_sum_of_its_increments_does():
    widths, deviation = [], 50 / 12**0.5
    for totals in (counter(3_000, seed=seed) for seed in range(4)):
        made = trained(totals, COUNTER, horizon=36).forecast(totals, quantiles=[0.1, 0.9])
        widths.append((made.quantiles[0.9] - made.quantiles[0.1])[0, [3, 35]])
    assert np.mean(widths, axis=0) == pytest.approx(2.56 * deviation * np.array([2, 6]), rel=0.15)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_angle_is_forecast_and_scored_across_its_wrap(strategy):
    degrees = vane(800)
    model = trained(degrees, ANGLE, strategy)
    made = model.forecast(degrees, origins=range(700, 800, 10), quantiles=[0.1, 0.9])
    assert ((made.values >= 0) & (made.values < 360)).all()
    assert abs(from_north(made.values)).max() < 45
    assert (made.quantiles[0.9] - made.quantiles[0.1]).max() < 90
    assert model.metrics.mae < 16


@pytest.mark.parametrize(("turn", "start"), [(360, 0), (2 * np.pi, -np.pi)])
def test_a_shaft_goes_on_turning(turn, start):
    turns = np.arange(612) / 17 + np.random.default_rng(0).normal(0, 0.003, 612)
    angles, kind = start + turn * (turns % 1), Kind(name="angle", turn=turn, start=start)
    made = trained(angles[:600], kind).forecast(angles[:600]).values[0]
    assert abs(from_north((made - angles[600:]) * 360 / turn)).max() < 10
    assert start <= made.min() < made.max() < start + turn


def test_an_angles_limit_is_a_sector_to_stay_in():
    degrees = vane(800)
    model = trained(degrees, ANGLE)
    north, south = Limit(below=270, above=450), Limit(below=90, above=270)
    made = model.forecast(degrees, limits=[north, south])
    assert [each.probability[0] for each in made.crossings] == [0, 1]
    with pytest.raises(ParameterError, match="needs both"):
        model.forecast(degrees, limits=[Limit(above=90)])


def test_each_series_of_a_fleet_keeps_its_own_kind():
    fleet = {"meter": counter(600, resets=(300,)), "vane": vane(600), "oil": wave(600)}
    model = trained(fleet, {"meter": COUNTER, "vane": ANGLE})
    cases = [Case(values, name) for name, values in fleet.items()]
    new = Case(counter(600, rate=5, seed=1), "new meter", kind=COUNTER)
    meter, direction, oil, new_meter = model.forecast_many([*cases, new]).values
    assert meter[-1] - fleet["meter"][-1] == pytest.approx(600, rel=0.15)
    assert abs(from_north(direction)).max() < 45
    assert abs(oil - wave(612)[600:]).mean() < 1
    assert new_meter[-1] - new.history[-1] == pytest.approx(60, rel=0.15)

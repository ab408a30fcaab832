from functools import cache

import numpy as np
import pytest

from forerun_models import (
    STRATEGIES,
    Case,
    FitOptions,
    HistoryError,
    Limit,
    dump_model,
    fit,
    load_model,
    make_strategy,
)
from forerun_models.base.arrays import following

HORIZON, TRAINED = 6, 300


def sensor(number, count=400, noise=0.05):
    """One shape of cycle, at its own phase, level and size."""
    rng, turns = np.random.default_rng(number), (np.arange(count) + 5 * number) / 12
    shape = (
        np.sin(2 * np.pi * turns) + 0.5 * np.sin(4 * np.pi * turns) + rng.normal(0, noise, count)
    )
    return 10.0 ** (number % 7 - 3) * (20 * number + shape)


FLEET = {f"s{number}": sensor(number) for number in range(8)}


@cache
def fitted(name):
    params = {
        k: v
        for k, v in {"epochs": 3, "band_epochs": 1}.items()
        if k in STRATEGIES[name].model_fields
    }
    training = {key: values[: TRAINED - 7 * n] for n, (key, values) in enumerate(FLEET.items())}
    return fit(make_strategy(name, params=params), training, HORIZON)


def skill(model, values, series):
    origins = np.arange(TRAINED, len(values) - HORIZON)
    actual = following(values, origins, HORIZON)
    made = model.forecast(values, origins=origins, series=series).values
    return 1 - np.abs(made - actual).mean() / np.abs(values[origins, None] - actual).mean()


@pytest.mark.parametrize("name", sorted(set(STRATEGIES) - {"naive"}))
def test_one_model_serves_series_of_any_size_and_one_that_it_never_saw(name):
    model = load_model(dump_model(fitted(name)))[0]
    assert model.series == tuple(FLEET)
    assert min(skill(model, values, key) for key, values in FLEET.items()) > 0.8
    assert skill(model, 1e9 * sensor(40), "new") > 0.8
    assert [own.skill > 0.8 for own in model.series_metrics] == [True] * 8


@pytest.mark.parametrize("name", ["auto", "narx", "seasonal"])
def test_a_batch_equals_its_forecasts_one_by_one(name):
    gappy, spiked = FLEET["s1"].copy(), FLEET["s2"].copy()
    gappy[[380, 398, 399]], spiked[-1] = np.nan, 1e9
    cases = [Case(values, key) for key, values in FLEET.items()]
    cases += [Case(gappy, "s1", widening=[1, 2]), Case(spiked, "s2"), Case(sensor(9)[:5], "new")]
    cases.append(Case(FLEET["s3"], "s3", bounds=(None, 60.0)))
    asked = {"quantiles": [0.1, 0.9], "limits": [Limit(above=60.5)]}
    together = fitted(name).forecast_many(cases, **asked)
    for row, case in enumerate(cases):
        alone = fitted(name).forecast_many([case], **asked)
        # The drift network runs in single precision, whose rounding depends on the batch's size.
        near = {"rtol": 0, "atol": 1e-5 * np.ptp([alone.values, *alone.quantiles.values()])}
        np.testing.assert_allclose(together.values[row], alone.values[0], **near)
        np.testing.assert_allclose(together.quantiles[0.9][row], alone.quantiles[0.9][0], **near)
        assert together.crossings[0].probability[row] == alone.crossings[0].probability[0]
    assert together.values[9].max() < FLEET["s2"].max() + 0.1


@pytest.mark.parametrize("series", ["s4", "new"])
def test_nothing_after_the_origin_reaches_the_forecast(series):
    changed = np.where(np.arange(400) > 350, -1e4, FLEET["s4"])
    made = [
        fitted("linear").forecast(values, origins=[320, 350], quantiles=[0.9], series=series)
        for values in (FLEET["s4"], changed)
    ]
    np.testing.assert_array_equal(made[0].quantiles[0.9], made[1].quantiles[0.9])


def test_each_series_gets_a_band_and_errors_of_its_own():
    rng = np.random.default_rng(0)
    walks = {f"walk{n}": rng.normal(0, 1, 2_400).cumsum() for n in range(4)}
    fleet = walks | {f"noise{n}": rng.normal(0, 10.0**n, 2_400) for n in range(4)}
    model = fit(make_strategy("linear"), {k: v[:1_600] for k, v in fleet.items()}, 12)
    origins, coverage = np.arange(1_600, 2_380), []
    for own in model.series_metrics:
        values = fleet[own.series]
        made = model.forecast(values, origins=origins, quantiles=[0.1, 0.9], series=own.series)
        actual, (low, high) = following(values, origins, 12), made.quantiles.values()
        coverage.append(((low <= actual) & (actual <= high)).mean(axis=0)[[0, -1]])
        assert own.mae == pytest.approx(np.abs(made.values - actual).mean(), rel=0.3)
    # A walk's errors grow with the step and noise's do not, so no one band fits both.
    assert np.reshape(coverage, (2, 4, 2)).mean(axis=1) == pytest.approx(0.8, abs=0.09)


def test_a_series_that_cannot_be_used_is_listed_and_fails_no_other():
    odd = {"short": sensor(1)[:9], "stuck": np.full(300, 7.0), "empty": np.full(300, np.nan)}
    model = fit(make_strategy("linear"), FLEET | odd, HORIZON)
    assert (model.series, [*model.skipped]) == (tuple(FLEET), [*odd])
    assert "readings" in model.skipped["short"]
    assert "same value" in model.skipped["stuck"]
    assert model.forecast(odd["stuck"], series="stuck").values == pytest.approx(7)
    with pytest.raises(HistoryError, match="No series"):
        fit(make_strategy("linear"), odd, HORIZON)


def test_many_short_series_teach_what_one_cannot():
    def chaos(start):
        values = [start]
        while len(values) < 120:
            values.append(3.9 * values[-1] * (1 - values[-1]))
        return np.array(values)

    fleet = {f"s{n}": chaos(0.11 + n / 57) for n in range(40)}
    strategy, options = make_strategy("ekf_dmlp"), FitOptions(correction="none")
    model = fit(strategy, {key: values[:36] for key, values in fleet.items()}, 2, options)
    errors = []
    for key in ("s0", "s1", "s2", "s3"):
        alone, origins = fit(strategy, fleet[key][:36], 2, options), np.arange(40, 117)
        made = [m.forecast(fleet[key], origins=origins, series=key).values for m in (model, alone)]
        errors.append(np.abs(made - following(fleet[key], origins, 2)).mean(axis=(1, 2)))
    together, alone = np.mean(errors, axis=0)
    assert together < 0.7 * alone

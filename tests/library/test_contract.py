"""What every strategy promises. A new entry in the table is tested here with no further work."""

import re
from functools import cache

import numpy as np
import pytest

from forerun_models import (
    STRATEGIES,
    FitOptions,
    HistoryError,
    dump_model,
    fit,
    load_model,
    make_strategy,
)
from signals import wave

HORIZON = 6
VALUES = wave(400)
# The promises do not depend on how well a model is trained, so the models are small.
SHORTENED = {
    "epochs": 3,
    "band_epochs": 2,
    "restarts": 2,
    "layers": [8, 6],
    "batch_size": 256,
    "units": 8,
    "blocks": 1,
    "trees": 15,
}
EVERY_PRESET = [(name, preset) for name, kind in STRATEGIES.items() for preset in kind.presets]
pytestmark = pytest.mark.parametrize(("strategy", "preset"), EVERY_PRESET)


def brief(strategy, preset):
    fields = STRATEGIES[strategy].model_fields
    return make_strategy(strategy, preset, {k: v for k, v in SHORTENED.items() if k in fields})


@cache
def fit_plain(strategy, preset):
    return fit(brief(strategy, preset), VALUES, HORIZON, FitOptions(correction="none"))


@cache
def fitted(strategy, preset):
    return fit(brief(strategy, preset), VALUES, HORIZON)


def test_a_longer_horizon_continues_a_shorter_one(strategy, preset):
    model = fitted(strategy, preset)
    long = model.forecast(VALUES, 50).values
    assert long.shape == (1, 50)
    assert np.isfinite(long).all()
    for horizon in (1, HORIZON):
        np.testing.assert_allclose(model.forecast(VALUES, horizon).values, long[:, :horizon])


def test_many_origins_equal_one_at_a_time(strategy, preset):
    model, gappy = fitted(strategy, preset), np.where(np.arange(400) % 37 == 5, np.nan, VALUES)
    origins = [0, 3, 190, 227, 399]
    together = model.forecast(gappy, origins=origins).values
    alone = [model.forecast(gappy[: origin + 1]).values[0] for origin in origins]
    # The drift network works in single precision, whose rounding depends on the size of a batch.
    np.testing.assert_allclose(together, alone, rtol=1e-6)


def test_nothing_after_the_origin_reaches_the_forecast(strategy, preset):
    model, history = fitted(strategy, preset), VALUES.copy()
    history[298:301] = np.nan
    changed = history.copy()
    changed[301:] = -1e4
    before, after = (model.forecast(h, origins=[250, 300], samples=3) for h in (history, changed))
    np.testing.assert_array_equal(before.values, after.values)
    np.testing.assert_array_equal(before.samples, after.samples)


def test_the_same_seed_gives_the_same_bytes_on_any_number_of_threads(strategy, preset):
    again = fit(brief(strategy, preset), VALUES, HORIZON, FitOptions(threads=2))
    assert dump_model(again) == dump_model(fitted(strategy, preset))


@pytest.mark.parametrize("kind", ["residuals", "values"])
def test_a_corrected_model_keeps_every_promise(strategy, preset, kind):
    model = fit(brief(strategy, preset), VALUES, HORIZON, FitOptions(correction=kind))
    long = model.forecast(VALUES, 30, origins=[200, 399]).values
    loaded, _ = load_model(dump_model(model))
    assert model.correction == loaded.correction == kind
    np.testing.assert_allclose(loaded.forecast(VALUES[:201]).values[0], long[0, :HORIZON])
    assert model.metrics.mae != fit_plain(strategy, preset).metrics.mae


def test_a_saved_model_forecasts_the_same(strategy, preset):
    model = fitted(strategy, preset)
    loaded, labels = load_model(dump_model(model, {"site": "Ås"}))
    before, after = (m.forecast(VALUES, quantiles=[0.2]) for m in (model, loaded))
    np.testing.assert_array_equal(before.values, after.values)
    np.testing.assert_array_equal(before.quantiles[0.2], after.quantiles[0.2])
    assert (labels, loaded.metrics, loaded.params) == ({"site": "Ås"}, model.metrics, model.params)


@pytest.mark.parametrize(("scale", "offset"), [(1e20, 0), (1e-12, 0), (0.002, 1e7)])
def test_scale_and_offset_leave_the_skill_alone(strategy, preset, scale, offset):
    model = fit(brief(strategy, preset), VALUES * scale + offset, HORIZON)
    assert model.metrics.mae / scale == pytest.approx(
        fitted(strategy, preset).metrics.mae, rel=0.05
    )


def test_quantiles_are_ordered_and_inside_the_bounds(strategy, preset):
    levels = [1e-9, 0.001, 0.1, 0.4999, 0.5, 0.73, 0.9, 1 - 1e-9]
    forecast = fitted(strategy, preset).forecast(VALUES, 30, quantiles=levels, bounds=(17, 23))
    bands = np.array([forecast.quantiles[level] for level in levels])
    assert (np.diff(bands, axis=0) >= 0).all()
    assert 17 <= bands.min() < bands.max() <= 23
    np.testing.assert_array_equal(forecast.quantiles[0.5], forecast.values)
    paths = fitted(strategy, preset).forecast(VALUES, 30, samples=50, bounds=(17, 23)).samples
    assert 17 <= paths.min() < paths.max() <= 23


def test_raising_from_the_progress_callback_stops_the_fit(strategy, preset):
    def cancel(done, loss):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        fit(brief(strategy, preset), VALUES, HORIZON, FitOptions(progress=cancel, threads=2))


@pytest.mark.parametrize("horizon", [1, 20])
def test_the_number_of_readings_that_a_refusal_names_is_enough(strategy, preset, horizon):
    with pytest.raises(HistoryError, match="there are 4") as refusal:
        fit(brief(strategy, preset), VALUES[:4], horizon)
    needed = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    model = fit(brief(strategy, preset), VALUES[:needed], horizon)
    assert np.isfinite(model.forecast(VALUES[:needed], quantiles=[0.9]).quantiles[0.9]).all()
    with pytest.raises(HistoryError):
        fit(brief(strategy, preset), VALUES[: needed - 1], horizon)

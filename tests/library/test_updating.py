import numpy as np
import pytest
import safetensors.numpy

from forerun_models import (
    FitOptions,
    HistoryError,
    ParameterError,
    dump_model,
    fit,
    load_model,
    make_strategy,
    update,
)
from forerun_models.learning.kalman import ekf
from signals import wave

RECURSIVE = ["ekf_dmlp", "narx", "wavelet_hcnn", "fully_recurrent"]
PLAIN = FitOptions(correction="none")


def logistic(count, rate, start=0.3):
    values = [start]
    while len(values) < count:
        values.append(rate * values[-1] * (1 - values[-1]))
    return np.array(values)


def error(model, values, first):
    origins = np.arange(first, len(values) - 1)
    return np.abs(
        model.forecast(values, 1, origins=origins).values[:, 0] - values[origins + 1]
    ).mean()


@pytest.fixture(scope="module", params=RECURSIVE)
def model(request):
    return fit(make_strategy(request.param, params={"epochs": 4}), wave(400), 6, PLAIN)


@pytest.mark.parametrize("name", RECURSIVE)
def test_an_update_learns_what_has_changed(name):
    old = logistic(500, 3.9)
    values = np.append(old, logistic(700, 3.7, old[-1])[1:])
    before = fit(make_strategy(name, params={"process_noise": 1e-5}), old, 2, PLAIN)
    after = update(before, values[:1000], 500)
    assert error(after, values, 1000) < 0.5 * error(before, values, 1000)


def test_a_network_with_no_share_earns_one_when_the_series_turns_nonlinear():
    calm = np.random.default_rng(0).uniform(0.1, 1, 400)
    values = np.append(calm, logistic(900, 3.9))
    strategy = make_strategy("ekf_dmlp", params={"lags": 2, "process_noise": 1e-2})
    before = fit(strategy, calm, 1, PLAIN)
    after = load_model(dump_model(update(before, values[:1_100], 700)))[0]
    assert (before.network.share, "linear path alone" in str(before.warnings)) == (0, True)
    assert (after.network.share > 0.5, "linear path alone" in str(after.warnings)) == (True, False)
    assert error(after, values, 1_100) < 0.5 * error(before, values, 1_100)


def test_the_stored_covariance_gives_the_same_update_and_the_old_model_stays(model):
    values, stored = wave(450), dump_model(model)
    direct = update(model, values, 50)
    assert dump_model(update(load_model(stored)[0], values, 50)) == dump_model(direct) != stored
    assert dump_model(model) == stored
    assert direct.metrics == model.metrics
    assert direct.fingerprint != model.fingerprint


def test_readings_before_its_input_play_no_part(model):
    values = wave(1_000)
    other = values.copy()
    other[: -(30 + model.context + model.horizon)] = 0
    assert dump_model(update(model, values, 30)) == dump_model(update(model, other, 30))


def test_two_updates_equal_one_over_both_their_readings():
    params = {"method": "one_step", "measurement_noise": 1, "linear_path": False}
    strategy = make_strategy("ekf_dmlp", params=params)
    values = np.append(wave(400), wave(480, seed=1)[400:].clip(15.5, 24.5))
    model = fit(strategy, values[:400], 6, PLAIN)
    once, twice = update(model, values, 80), update(update(model, values[:440], 40), values, 40)
    made = [each.forecast(values).values for each in (model, once, twice)]
    assert made[1] == pytest.approx(made[2], abs=1e-8)
    assert made[0] != pytest.approx(made[1], abs=1e-4)


@pytest.mark.parametrize("fault", ["spike", "jump", "gaps"])
def test_odd_new_readings_do_not_spoil_the_model(model, fault):
    clean = wave(600)
    values = clean[:500].copy()
    if fault == "spike":
        values[450] = 1e6
    elif fault == "jump":
        values[450:] += 500
    else:
        values[401::3] = np.nan
    assert error(update(model, values, 100), clean, 500) < 1.15 * error(model, clean, 500)


def test_with_no_new_reading_it_is_refused(model):
    with pytest.raises(HistoryError, match="no new reading"):
        update(model, np.append(wave(400), [np.nan] * 5), 5)


def stores_a_filter(model):
    return any("filter" in key for key in safetensors.numpy.load(dump_model(model)))


def test_a_model_that_can_be_updated_stores_its_filter(model):
    assert stores_a_filter(model)


@pytest.mark.parametrize("name", ["linear", "auto"])
def test_another_strategy_is_refused_with_those_that_can(name):
    model = fit(make_strategy(name), wave(80), 2)
    assert not stores_a_filter(model)
    with pytest.raises(ParameterError, match="ekf_dmlp"):
        update(model, wave(90), 10)


def test_the_kept_covariance_is_the_textbook_one():
    rng, p = np.random.default_rng(0), np.eye(5)
    state = ekf.start(np.zeros(5), 1e-3, 1)
    for _ in range(17):
        h = rng.normal(size=(1, 5))
        ekf.update(state, h, np.ones(1), np.full(1, 0.5))
        p = p - p @ h.T @ h @ p / (h @ p @ h.T + 0.5) + 1e-3 * np.eye(5)
    assert ekf.covariance(state) == pytest.approx(p)

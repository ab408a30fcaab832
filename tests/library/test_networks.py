"""A network helps, or steps aside for its linear path."""

import numpy as np
import pytest
from scipy.signal import lfilter

from forerun_models import FitOptions, dump_model, fit, load_model, make_strategy
from forerun_models.base.arrays import following
from forerun_models.fitting.selecting.shrinkage import best_share, network_share
from forerun_models.learning.embedding import nonlinear_lags
from forerun_models.series.examples import Examples
from signals import wave
from synthetic import logistic

NETWORKS = ["mo_lstm", "recurrent_mlp", "ekf_dmlp", "wavelet_hcnn"]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def henon(count):
    values = [0.1, 0.3]
    for _ in range(count):
        values.append(1 - 1.4 * values[-1] ** 2 + 0.3 * values[-2])
    return np.array(values[2:])


@pytest.mark.parametrize(
    ("values", "lags"),
    [
        (logistic(101), {1, 2}),
        (henon(400), {2, 3}),
        (wave(500), {None}),
        (noise(500), {None}),
        (noise(500).cumsum(), {None}),
        (np.ones(500), {None}),
    ],
)
def test_neighbours_find_the_lags_of_a_map_and_none_in_a_linear_series(values, lags):
    assert nonlinear_lags(Examples.build(values, 4, 1, 1.0)) in lags


@pytest.mark.parametrize(
    ("strategy", "values", "trained", "most"),
    [
        ("recurrent_mlp", logistic(400), 101, 1e-4),
        ("auto", logistic(400), 101, 1e-3),
        ("recurrent_mlp", henon(400), 200, 1e-3),
    ],
)
def test_a_short_chaotic_map_is_learned_with_no_parameters(strategy, values, trained, most):
    model, origins = fit(make_strategy(strategy), values[:trained], 4), np.arange(trained, 396)
    misses = model.forecast(values, origins=origins).values - following(values, origins, 4)
    assert np.square(misses[:, -1]).mean() / 2 < most


@pytest.mark.parametrize(
    ("network", "least", "most"),
    [
        (lambda path, own: 0.1 * own, 0.9, 1),
        (lambda path, own: own, 0.3, 0.5),
        (lambda path, own: path + own, 0, 0),
        (lambda path, own: path, 0, 0),
    ],
    ids=["far better", "as good and independent", "the path plus noise", "the same"],
)
def test_the_share_follows_the_evidence(network, least, most):
    path, own = noise((400, 4)), noise((400, 4), seed=1)
    assert least <= network_share(network(path, own), path, np.arange(400), 1e-9) <= most


def test_a_lead_from_one_lucky_stretch_earns_less_than_the_share_with_the_least_error():
    usual = noise((400, 4))
    network = usual + 0.6 * noise((400, 4), seed=1)
    path = usual + np.where(np.arange(400)[:, None] < 4, 40, 0)
    assert best_share(network, path, 1e-9) >= 0.9
    assert network_share(network, path, np.arange(400), 1e-9) < 0.7


@pytest.mark.parametrize("strategy", NETWORKS)
def test_a_network_with_nothing_to_learn_is_no_worse_than_linear(strategy):
    values, origins = wave(1_200) + lfilter([1], [1, -0.9], noise(1_200, 5)), np.arange(600, 1_188)
    errors = []
    for name in (strategy, "linear"):
        made = fit(make_strategy(name), values[:600], 12).forecast(values, origins=origins)
        errors.append(np.abs(made.values - following(values, origins, 12)).mean())
    assert errors[0] < 1.05 * errors[1]


def test_the_gain_over_the_path_is_reported_and_stored():
    model = fit(make_strategy("recurrent_mlp"), logistic(300), 2, FitOptions(correction="none"))
    assert model.network.share > 0.9
    assert min(model.network.gain, model.network.gain_alone) > 0.9
    assert load_model(dump_model(model))[0].network == model.network
    assert fit(make_strategy("linear"), logistic(300), 2).network is None

"""The hand-written derivatives and filters, against PyTorch's autograd and the textbook."""

import numpy as np
import pytest
import torch

from forerun_models.learning.kalman import ekf
from forerun_models.strategies.chernodub.ekf_dmlp import path_response
from forerun_models.strategies.chernodub.kernels import filter_windows, narx_jacobian
from forerun_models.strategies.chernodub.narx import Narx
from forerun_models.strategies.galvan.kernels import horizon_loss
from forerun_models.strategies.galvan.recurrent_mlp import RecurrentMlp
from forerun_models.strategies.garcia_pedrero import recurrent, rtrl

LAGS, INPUTS, HIDDEN, STEPS = 5, 3, 4, 8
SHAPES = pytest.mark.parametrize(("activation", "skip"), [("tanh", True), ("sigmoid", False)])


def perceptron(activation, skip):
    rng = np.random.default_rng(0)
    method = RecurrentMlp(lags=LAGS, hidden=HIDDEN, activation=activation, skip=skip)
    fixed = {
        "taps": rng.normal(0, 0.5, (INPUTS, LAGS)),
        "tap_offsets": rng.normal(size=INPUTS),
        "path": rng.normal(0, 0.3, LAGS),
        "path_offset": np.array([0.1]),
        "gain": np.array([0.7]),
    }
    w = rng.normal(0, 0.5, len(method.initialise(fixed, rng)))
    return method, fixed, w, rng.normal(size=(3, LAGS)), rng.normal(size=(3, STEPS))


def closed_loop(method, fixed, w, window, static=False):
    """In PyTorch. With `static`, no derivative passes back through the network's inputs."""
    fixed = {name: torch.tensor(array) for name, array in fixed.items()}
    rows = w[: HIDDEN * (INPUTS + 1)].reshape(HIDDEN, INPUTS + 1)
    output, bias, skip = w[rows.numel() :].tensor_split([HIDDEN, HIDDEN + 1])
    cells = torch.tensor(window)
    for _ in range(STEPS):
        x = cells[-LAGS:]
        u = fixed["taps"] @ (x.detach() if static else x) + fixed["tap_offsets"]
        y = output @ getattr(torch, method.activation)(rows[:, :-1] @ u + rows[:, -1]) + bias
        y = y + skip @ u if method.skip else y
        cells = torch.cat([cells, fixed["path"] @ x + fixed["path_offset"] + fixed["gain"] * y])
    return cells[LAGS:]


def textbook_update(w, p, h, e, r, q):
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(r))
    return w + gain @ e, p - gain @ h @ p + q * np.eye(len(w))


@SHAPES
def test_the_served_perceptron_is_the_one_in_pytorch(activation, skip):
    method, fixed, w, windows, _ = perceptron(activation, skip)
    expected = [closed_loop(method, fixed, torch.tensor(w), window).numpy() for window in windows]
    np.testing.assert_allclose(method.predict({**fixed, "network": w}, windows, STEPS), expected)


@SHAPES
@pytest.mark.parametrize("threshold", [np.inf, 0.3])
def test_the_gradient_through_the_feedback_matches_autograd(activation, skip, threshold):
    method, fixed, w, windows, targets = perceptron(activation, skip)
    targets[1, 2] = np.nan
    gradient = np.zeros(len(w))
    loss = horizon_loss(method.fixed_parts(fixed), w, windows, targets, threshold, gradient)

    tracked = torch.tensor(w, requires_grad=True)
    forecasts = torch.stack([closed_loop(method, fixed, tracked, window) for window in windows])
    errors = (forecasts - torch.tensor(targets))[~np.isnan(targets)]
    costs = (
        errors**2 / 2
        if threshold == np.inf
        else threshold**2 * (torch.sqrt(1 + (errors / threshold) ** 2) - 1)
    )
    costs.sum().backward()
    assert loss == pytest.approx(costs.sum().item())
    np.testing.assert_allclose(gradient, tracked.grad, rtol=1e-8, atol=1e-12)


@SHAPES
@pytest.mark.parametrize("path", [0, 1])
def test_fptt_with_the_batch_filter_matches_autograd_and_the_textbook(activation, skip, path):
    method, fixed, w, windows, targets = perceptron(activation, skip)
    fixed["path"] *= path
    targets[1, 3] = np.nan
    rows, r = np.array([0, 3, 4, 7]), np.array([0.1, 0.2, 0.3, 0.4])
    expected_w, expected_p = w.copy(), np.eye(len(w))
    for window, target in zip(windows, targets, strict=True):

        def run(weights, window=window):
            return closed_loop(method, fixed, weights, window, static=True)[rows]

        h = torch.autograd.functional.jacobian(run, torch.tensor(expected_w)).numpy()
        e = target[rows] - run(torch.tensor(expected_w)).numpy()
        real = ~np.isnan(e)
        expected_w, expected_p = textbook_update(
            expected_w, expected_p, h[real], e[real], r[real], 1e-4
        )

    state, response = ekf.start(w, 1e-4, len(rows)), path_response(fixed["path"], rows, STEPS)
    net = method.fixed_parts(fixed)
    assert filter_windows(net, state, windows, targets, rows, response, r)
    ekf.settle(state)
    np.testing.assert_allclose(w, expected_w, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(state.p, expected_p, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("as_errors", [False, True])
def test_narx_bptt_matches_autograd_and_the_served_network(as_errors):
    _, fixed, _, _, _ = perceptron("tanh", True)
    method = Narx(lags=LAGS, hidden=HIDDEN, feedback=2, depth=6, linear_path=as_errors)
    rng = np.random.default_rng(1)
    w, window = rng.normal(0, 0.5, method.weight_count(INPUTS + 2)), rng.normal(size=LAGS + 6)
    h = np.empty(len(w))
    value = narx_jacobian(method.fixed_parts(fixed), w, window, 2, as_errors, h)

    tracked, cells = torch.tensor(w, requires_grad=True), torch.tensor(window)
    t = {name: torch.tensor(array) for name, array in fixed.items()}
    rows = tracked[: HIDDEN * (INPUTS + 3)].reshape(HIDDEN, -1)
    output, bias, skip = tracked[rows.numel() :].tensor_split([HIDDEN, HIDDEN + 1])
    outputs = cells[:LAGS]
    for now in range(LAGS, len(window) + 1):
        x, fed = cells[now - LAGS : now], outputs[-2:]
        fed = (fed - x[-2:]) / t["gain"] if as_errors else fed
        u = torch.cat([t["taps"] @ x + t["tap_offsets"], fed])
        y = output @ torch.tanh(rows[:, :-1] @ u + rows[:, -1]) + bias + skip @ u
        outputs = torch.cat([outputs, t["path"] @ x + t["path_offset"] + t["gain"] * y])
    outputs[-1].backward()
    served = method.predict({**fixed, "network": w}, window[None], 1)
    assert (value, served.item()) == pytest.approx((outputs[-1].item(),) * 2)
    np.testing.assert_allclose(h, tracked.grad, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("tanh_output", [False, True])
def test_rtrl_matches_autograd_through_time(tanh_output):
    rng, units = np.random.default_rng(0), 4
    w, inputs = rng.normal(0, 0.5, recurrent.weight_count(units, 2)), rng.normal(size=(9, 2))
    state, slopes = np.zeros(units), np.zeros((len(inputs) + 1, units + 1, len(w)))
    outputs = [
        rtrl.advance(w, tanh_output, u, state, *slopes[t:][:2]) for t, u in enumerate(inputs)
    ]
    h = slopes[-1, -1]

    tracked, one = torch.tensor(w, requires_grad=True), torch.ones(1, dtype=torch.float64)
    y = torch.zeros(units, dtype=torch.float64)
    for u in torch.tensor(inputs):
        y = torch.tanh(tracked[: -units - 1].reshape(units, -1) @ torch.cat([y, u, one]))
    output = tracked[-units - 1 :] @ torch.cat([y, one])
    output = torch.tanh(output) if tanh_output else output
    output.backward()
    assert outputs[-1] == pytest.approx(output.item())
    np.testing.assert_allclose(h, tracked.grad, rtol=1e-8, atol=1e-12)
    served = recurrent.outputs_of(w, units, tanh_output, inputs)
    np.testing.assert_allclose(served, outputs)


@pytest.mark.parametrize("rows", [1, 5, 14])
def test_updates_that_defer_rewriting_the_covariance_match_the_textbook(rows):
    rng = np.random.default_rng(0)
    state, w, p = ekf.start(np.zeros(9), 0.01, rows), np.zeros(9), np.eye(9)
    for _ in range(31):
        h, e, r = rng.normal(size=(rows, 9)), rng.normal(size=rows), rng.uniform(1, 2, rows)
        w, p = textbook_update(w, p, h, e, r, 0.01)
        assert ekf.update(state, h, e, r)
        np.testing.assert_allclose(state.w, w)
    ekf.settle(state)
    np.testing.assert_allclose(state.p, p)


@pytest.mark.parametrize("rows", [1, 14])
def test_the_covariance_stays_positive_on_nearly_parallel_rows(rows):
    rng, size = np.random.default_rng(0), 40
    state, direction = ekf.start(np.zeros(size), 1e-8, rows), rng.normal(size=size)
    for _ in range(24_000 // rows):
        h = 30 * direction + 1e-3 * rng.normal(size=(rows, size))
        assert ekf.update(state, h, rng.normal(size=rows), np.full(rows, 1e-4))
    assert np.linalg.eigvalsh(ekf.covariance(state)).min() > 0


def test_a_broken_covariance_is_refused_and_then_restored():
    state = ekf.start(np.zeros(2), 0.0, 1)
    state.p[:] = [[1.0, 0.1], [0.0, -0.5]]
    assert not ekf.update(state, np.array([[0.0, 1.0]]), np.ones(1), np.full(1, 1e-3))
    assert not state.w.any()
    ekf.settle(state)
    np.testing.assert_array_equal(state.p, state.p.T)
    assert np.linalg.eigvalsh(state.p).min() > 0
    assert state.p[0, 0] == pytest.approx(1, abs=0.01)

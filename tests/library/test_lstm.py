import numpy as np
import pytest
import torch

from forerun_models import FitOptions, TrainingError, fit, make_strategy
from forerun_models.learning.devices import pick_device
from forerun_models.strategies.wang import lstm
from signals import wave


def trainer(device, dropout=0.0):
    network = lstm.StackedLstm(2, (5, 3), 4, dropout, False, np.random.default_rng(0))
    return lstm.Trainer(network, torch.device(device), 0.01, squared=False, averaging=0.0)


def test_serving_in_numpy_matches_pytorch_and_feeds_each_block_back():
    trained, windows = trainer("cpu"), np.random.default_rng(1).normal(size=(7, 12))
    params = {"lags": 12, "patch": 2, "block": 4, "layers": [5, 3]}
    method = make_strategy("mo_lstm", "paper", params)
    weights = {**trained.weights(), "patches": np.array([6.0]), "gain": np.ones(1)}
    cells = torch.tensor(windows, dtype=torch.float32)
    for _ in range(3):
        cells = torch.cat([cells, trained.network(cells[:, -12:].reshape(7, 6, 2))], dim=1)
    expected = cells[:, 12:22].detach()
    np.testing.assert_allclose(method.predict(weights, windows, 10), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("asked", "available", "placed"),
    [("auto", True, "cuda"), ("auto", False, "cpu"), ("cpu", True, "cpu"), ("cuda", True, "cuda")],
)
def test_the_device_follows_the_request_and_the_machine(monkeypatch, asked, available, placed):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: available)
    assert pick_device(asked).type == placed


def test_cuda_without_a_gpu_fails_with_the_reason(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(TrainingError, match="no CUDA device"):
        fit(make_strategy("mo_lstm"), wave(200), 6, FitOptions(device="cuda"))


@pytest.mark.skipif(torch.cuda.is_available(), reason="CUDA works here")
@pytest.mark.parametrize(("name", "params"), [("mo_lstm", {"epochs": 2}), ("deep_mlp", {})])
def test_cuda_that_is_reported_but_fails_gives_way_to_the_cpu(monkeypatch, name, params):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    strategy = make_strategy(name, params=params)
    with pytest.raises(TrainingError, match=r"CUDA failed: .*`device: auto`"):
        fit(strategy, wave(200), 6, FitOptions(device="cuda"))
    model = fit(strategy, wave(200), 6)
    assert sum("on the CPU, because CUDA failed" in warning for warning in model.warnings) == 1
    assert model.metrics.skill > 0.5


def test_a_training_step_keeps_every_tensor_on_the_device():
    """PyTorch refuses to mix `meta` tensors with CPU ones, as it does CUDA tensors."""
    on_meta = trainer("meta", dropout=0.5)
    on_meta.step(np.zeros((8, 6, 2)), np.zeros((8, 4)), np.ones((8, 1)))
    assert {parameter.grad.device.type for parameter in on_meta.network.parameters()} == {"meta"}

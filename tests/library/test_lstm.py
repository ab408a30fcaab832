import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from forerun_models import FitOptions, TrainingError, dump_model, fit, load_model, make_strategy
from forerun_models.base.budget import Budget
from forerun_models.learning.device_training import Batches, DeviceExamples
from forerun_models.learning.devices import pick_device
from forerun_models.series.examples import Examples
from forerun_models.strategies.wang import sizing
from lstms import Training
from signals import wave, weekly_fleet

CPU = torch.device("cpu")


@pytest.mark.parametrize(
    ("preset", "params"),
    [("default", {}), ("default", {"linear_path": False, "block": 7}), ("paper", {})],
)
def test_serving_in_numpy_matches_pytorch(preset, params):
    training = Training("cpu", preset, layers=[5, 3], learning_rate=0.03, **params)
    served, trained = training.served_and_trained(training.train())
    assert np.ptp(served) > 0.01
    np.testing.assert_allclose(served, trained, atol=1e-5)


def test_each_block_is_fed_back():
    training = Training("cpu", "paper", layers=[5, 3])
    weights, windows = training.train(), training.data.windows(training.origins[:3], 72)
    both = training.method.predict(weights, windows, 12)
    later = training.method.predict(weights, np.hstack([windows[:, 6:], both[:, :6]]), 6)
    np.testing.assert_allclose(both[:, 6:], later)


def test_windows_cut_on_the_device_are_those_cut_in_numpy():
    gappy = wave(400)
    gappy[[30, 31, *range(150, 260)]] = np.nan
    data = Examples.join([Examples.build(row, 8, 24, 1.0) for row in (gappy, wave(50))])
    examples, origins = DeviceExamples(data, 40, 8, CPU), data.origins(1)
    np.testing.assert_equal(
        examples.windows(torch.tensor(origins)).numpy(), data.windows(origins, 40)
    )
    np.testing.assert_equal(examples.targets(torch.tensor(origins)).numpy(), data.targets(origins))
    assert examples.targets(torch.tensor([examples.blank_origin])).isnan().all()


def test_a_short_last_batch_is_filled_with_windows_that_teach_nothing():
    exact, filled = (Training(batch_size=size, layers=[4]) for size in (10, 64))
    for training in (exact, filled):
        for _ in range(3):
            training.trainer.train(training.origins[:10])
    for name, array in exact.trainer.weights().items():
        np.testing.assert_allclose(filled.trainer.weights()[name], array, atol=1e-4)


def test_a_step_passes_nothing_between_the_device_and_the_host():
    training, called = Training(dropout=0.3), set()

    class Recorder(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            called.add(function.overloadpacket.__name__)
            return function(*args, **(kwargs or {}))

    origins = torch.tensor(training.origins[:32])
    training.trainer.step(origins)
    with Recorder():
        training.trainer.step(origins)
    assert {"take", "rand", "lerp_"} <= called
    assert not called & {"_local_scalar_dense", "nonzero", "lift_fresh"}


def test_a_batch_is_halved_until_it_fits_and_no_origin_is_lost():
    seen, budget = [], Budget.start(FitOptions())

    def step(origins):
        if len(origins) > (16 if not seen else 5):
            raise torch.OutOfMemoryError
        seen.extend(origins.tolist())

    Batches(step, 64, -1, torch.Generator(), budget).run(np.arange(30))
    assert (seen, budget.gpu.halved_batch) == ([*range(30), -1, -1], 4)


def test_a_step_that_never_fits_fails():
    def step(origins):
        raise torch.OutOfMemoryError

    with pytest.raises(torch.OutOfMemoryError):
        Batches(step, 8, -1, torch.Generator(), Budget.start(FitOptions())).run(np.arange(30))


def test_sizes_grow_with_the_readings_the_device_and_the_time():
    def width(windows, device, seconds):
        return sizing.choose_layers(windows, 14, device, seconds)[0]

    assert width(3_000, "cuda", 600) < width(300_000, "cpu", 60) < width(300_000, "cuda", 60)
    assert width(300_000, "cpu", 60) < width(300_000, "cpu", np.inf)
    assert sizing.choose_batch(300_000, "cpu") < sizing.choose_batch(300_000, "cuda")
    epochs = [sizing.choose_epoch(300_000, 40, (64, 64), 14, "cpu", s) for s in (60, 300)]
    assert epochs[0] < epochs[1]


def test_a_fleets_lstm_foresees_the_weekend_and_has_its_own_spread():
    fleet = weekly_fleet(24, 72)
    training = {name: values[: 24 * 65] for name, values in fleet.items()}
    params = {"layers": [24], "epochs": 8, "linear_path": False}
    model = fit(make_strategy("mo_lstm", params=params), training, 24, FitOptions(device="cpu"))
    loaded = load_model(dump_model(model))[0]
    assert (model.device, loaded.device, model.params["patience"]) == ("cpu", None, None)
    values, origins = fleet["s0"], 24 * np.arange(65, 72) - 1
    made = loaded.forecast(values, origins=origins, series="s0", quantiles=[0.1, 0.9])
    actual = values[24 * 65 :].reshape(7, 24)
    # Repeating the last day would be 7 off on two days of the seven, and the noise is 0.3.
    assert np.abs(made.values - actual).mean(axis=1).max() < 1
    assert 0.65 < ((made.quantiles[0.1] < actual) & (actual < made.quantiles[0.9])).mean() < 0.95


@pytest.mark.parametrize(
    ("asked", "available", "placed"),
    [("auto", True, "cuda"), ("auto", False, "cpu"), ("cpu", True, "cpu"), ("cuda", True, "cuda")],
)
def test_the_device_follows_the_request_and_the_machine(monkeypatch, asked, available, placed):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: available)
    assert pick_device(Budget.start(FitOptions(device=asked))).type == placed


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
    assert (model.metrics.skill > 0.5, model.device) == (True, "cpu")

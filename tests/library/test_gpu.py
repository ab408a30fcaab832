"""These need CUDA. `make test-gpu` runs them."""

import numpy as np
import pytest
import torch

from forerun_models import FitOptions, dump_model, fit, load_model, make_strategy
from lstms import Training
from signals import wave, weekly_fleet

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="PyTorch finds no GPU")


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_what_a_gpu_trained_is_served_on_a_cpu_within_rounding(preset):
    training = Training("cuda", preset)
    served, trained = training.served_and_trained(training.train(5))
    assert np.ptp(served) > 0.1
    np.testing.assert_allclose(served, trained, atol=5e-3)


def test_replayed_steps_learn_what_the_cpus_steps_do():
    on_gpu, on_cpu = (Training(device, batch_size=32) for device in ("cuda", "cpu"))
    before = on_cpu.served_and_trained(on_cpu.fixed | on_cpu.trainer.weights())[0]
    ours, theirs = (own.served_and_trained(own.train(2))[0] for own in (on_gpu, on_cpu))
    assert np.abs(ours - theirs).mean() < 0.1 * np.abs(theirs - before).mean()


def test_a_step_never_waits_for_the_gpu():
    training = Training("cuda", dropout=0.3)
    origins = torch.tensor(training.origins[:32], device="cuda")
    training.trainer.step(origins)
    torch.cuda.set_sync_debug_mode("error")
    try:
        training.trainer.step(origins)
        with pytest.raises(RuntimeError, match="synchroniz"):
            origins.sum().item()
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.parametrize("name", ["mo_lstm", "deep_mlp"])
def test_a_fit_says_that_it_used_the_gpu_and_its_artifact_does_not(name):
    model = fit(make_strategy(name), wave(600), 12)
    loaded = load_model(dump_model(model))[0]
    assert (model.device, loaded.device, model.warnings) == ("cuda", None, loaded.warnings)
    assert model.metrics.skill > 0.8
    np.testing.assert_equal(loaded.forecast(wave(600)).values, model.forecast(wave(600)).values)


def test_restarts_in_several_threads_share_the_gpu():
    strategy = make_strategy("mo_lstm", params={"restarts": 4, "epochs": 3, "dropout": 0.2})
    assert fit(strategy, wave(600), 12, FitOptions(device="cuda", threads=4)).device == "cuda"


def test_a_batch_that_does_not_fit_in_the_gpu_is_halved():
    params = {"layers": [256, 256], "patch": 2, "lags": 192, "batch_size": 4_096, "epochs": 4}
    strategy = make_strategy("mo_lstm", params=params | {"linear_path": False})
    torch.cuda.empty_cache()
    allowed = torch.cuda.memory_reserved() + 2**30
    torch.cuda.set_per_process_memory_fraction(allowed / torch.cuda.mem_get_info()[1])
    try:
        model = fit(strategy, weekly_fleet(6, 40), 24, FitOptions(device="cuda"))
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)
    assert sum("memory ran out" in warning for warning in model.warnings) == 1
    assert model.metrics.skill > 0.3

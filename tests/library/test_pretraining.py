"""The simulator, and the parts of the drift network that hold whatever its weights are."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file

from forerun_models.drift import network
from forerun_models.drift.cycles import Cycles
from forerun_models.drift.outlines import knots, outline_of
from forerun_models.drift.paths import Request, drift_paths
from forerun_models.drift.views import View
from forerun_models.pretraining import training
from forerun_models.pretraining.examples import make_examples
from forerun_models.pretraining.module import DriftNetwork, held_within, loss
from forerun_models.simulator import catalogue


def walk(count, seed=0):
    return np.random.default_rng(seed).normal(size=count).cumsum()


def paths_of(history, horizon, count=24, periods=(1,)):
    return drift_paths([Request(history, periods, False)], count, horizon)[0]


@pytest.mark.parametrize("part", catalogue.MAIN | catalogue.ADDED, ids=lambda part: part.__name__)
def test_each_part_is_finite_and_of_a_modest_size_at_any_length(part):
    rng = np.random.default_rng(0)
    made = [part(rng, steps) for steps in (45, 46, 300, 5_000) for _ in range(10)]
    assert [len(values) for values in made[::10]] == [45, 46, 300, 5_000]
    assert all(np.isfinite(values).all() for values in made)
    assert np.median([np.ptp(values[: len(values) // 4]) for values in made]) < 10


def test_faults_spoil_the_readings_and_never_the_truth():
    rng = np.random.default_rng(0)
    made = [catalogue.simulate(rng, 200) for _ in range(300)]
    assert all(np.isfinite(series.truth).all() for series in made)
    spoilt = [series for series in made if not np.array_equal(series.readings, series.truth)]
    assert len(spoilt) > 20
    assert all(any(name.startswith("with_") for name in series.parts) for series in spoilt)


def test_the_same_seed_gives_the_same_examples():
    first, again, other = (make_examples((seed, 0), 40) for seed in (0, 0, 1))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first[0], other[0])
    assert all(np.isfinite(column).all() for column in first)


def test_one_command_draws_a_sheet_of_samples(tmp_path):
    sheet = tmp_path / "sheet.svg"
    subprocess.run([sys.executable, "-m", "forerun_models.simulator", sheet], check=True)
    assert sheet.read_text().count('id="axes_') >= 24


def test_an_outline_has_the_levels_and_extremes_of_its_future():
    future = np.arange(1.0, 101)
    future[49] = 500
    (levels, above, _, highest, lowest), known = outline_of(future, 64)
    steps = knots(64)[:known]
    assert steps[-1] == 81
    np.testing.assert_allclose(levels[:known][steps < 45], steps[steps < 45])
    np.testing.assert_equal(highest[:known], np.where(steps < 50, steps, 500))
    np.testing.assert_equal(lowest[:known], 1)
    assert steps[above.argmax()] == 51


def test_the_loss_is_least_for_the_true_spread():
    generator = torch.Generator().manual_seed(0)
    truth = torch.randn(2_000, 1, 1, generator=generator).expand(-1, 5, 40).clone()
    truth[:, 1:3] = 0
    drawn, ones = torch.zeros(2_000, 4, 5, 40), torch.ones(2_000, 40)
    drawn[:, :, [0, 3, 4]] = torch.randn(2_000, 4, 1, 1, generator=generator)
    narrow, true, wide = (loss(size * drawn, ones, truth, ones) for size in (0.7, 1, 1.4))
    assert true < min(narrow, wide)


def test_training_lowers_the_loss_and_makes_the_tensors_that_are_shipped(monkeypatch):
    for name, value in {"BATCH": 16, "_TASKS": 1, "_TASK_EXAMPLES": 16, "_PASSES": 40}.items():
        monkeypatch.setattr(training, name, value)
    losses = []
    weights = training.train(0, 30, "cpu", lambda _, recent: losses.append(recent))
    assert losses[-1] < 0.95 * losses[0]
    shipped = load_file(network.WEIGHTS_FILE)
    assert {k: v.shape for k, v in weights.items()} == {k: v.shape for k, v in shipped.items()}
    assert network.WEIGHTS_FILE.stat().st_size <= 4_000_000


def test_numpy_runs_the_shipped_weights_as_pytorch_does():
    views = [View.of(walk(count), count == 40) for count in (5, 40, 3_000)]
    module = DriftNetwork()
    module.load_state_dict({k: torch.tensor(v) for k, v in load_file(network.WEIGHTS_FILE).items()})
    bins, facts, spans = (
        torch.tensor(np.array([getattr(view, name) for view in views]))
        for name in ("bins", "facts", "spans")
    )
    with torch.no_grad():
        wanted = held_within(module(bins, facts, torch.tensor(network._noise(6)[None])), spans)
    level, above, below = network.outlines(views, 6).transpose(2, 0, 1, 3)
    ends = level, np.concatenate([level[..., :1], level[..., :-1]], axis=2)
    found = level, np.maximum(*ends) + above, np.minimum(*ends) - below
    np.testing.assert_allclose(found, np.stack(wanted), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize(("factor", "level"), [(1e-9, 0), (-3, 100), (1e12, -1e13)])
def test_paths_do_not_depend_on_the_unit_level_or_sign(factor, level):
    history = walk(500)
    history[100:150] = np.nan
    moved = (paths_of(level + factor * history, 900) - level) / factor
    np.testing.assert_allclose(moved, paths_of(history, 900), rtol=1e-3, atol=1e-2)


def test_a_batch_gives_each_history_the_paths_that_it_gets_alone():
    histories = [walk(count, count) for count in (1, 2, 30, 700)]
    together = drift_paths([Request(own, (1,), False) for own in histories], 24, 200)
    for history, paths in zip(histories, together, strict=True):
        np.testing.assert_allclose(paths, paths_of(history, 200), rtol=1e-3, atol=1e-2)


def test_a_history_that_never_changed_stays_as_it_is():
    np.testing.assert_equal(paths_of(np.full(100, 7.0), 1_000, periods=(24,)), 7)


def test_a_cycle_is_found_beside_a_jump_and_dropped_once_it_has_stopped():
    cycle = np.sin(np.arange(520) * np.pi / 12)
    history = cycle[:480] + 0.02 * np.arange(480) + 30 * (np.arange(480) > 200)
    np.testing.assert_allclose(
        Cycles.of(history, [24]).at(np.arange(1, 41)), cycle[480:], atol=0.05
    )
    history[-100:] = history[-100]
    assert np.abs(Cycles.of(history, [24]).at(np.arange(1, 41))).max() < 0.01
    assert not Cycles.of(walk(480), [24]).profiles


def test_refills_at_a_loose_rhythm_are_no_cycle():
    lengths = np.random.default_rng(4).integers(130, 170, 11)
    assert not Cycles.of(np.concatenate([np.arange(n) for n in lengths]) * 1.0, [150]).profiles

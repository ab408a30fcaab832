"""Which far readings are anomalies, and which are left to a watch's limits."""

import numpy as np
import pytest

from replaying.stage import NAME
from signals import wave

# Nothing here depends on the database.
pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)
FULL = [{"above": 95}]


def anomalies(stage, moves, limits, every=1):
    """The readings named by the anomaly alerts of a disk at 50% that then moves so."""
    noise = np.random.default_rng(3).normal(0, 0.05, 60 + len(moves))
    stage.send(50 + noise[:60])
    stage.train(horizon=6, strategy="naive")
    stage.tick(watch := stage.watch(limits=limits, retrain=False))
    stage.play(watch, 50 + noise[60:] + moves, every)
    return [round(alert.reading) for alert in stage.alerts() if alert.kind == "anomaly"]


@pytest.mark.parametrize("every", [1, 8], ids=["as they come", "in a batch"])
@pytest.mark.parametrize(
    ("moves", "named"),
    [
        ([0, 4, 8, 12, 12, 12, 12, 12], []),
        ([0, -20, -20, -20, -20, -20, -20, -20], []),
        ([0, 0, 9, 12, 0, 0, 0, 0], [62]),
    ],
    ids=["a copy", "a clean-up", "a spike"],
)
def test_a_level_that_stays_is_left_to_the_limits_and_a_spike_is_not(stage, moves, named, every):
    assert anomalies(stage, moves, FULL, every) == named


@pytest.mark.parametrize(
    ("move", "limits"),
    [(25, FULL), (-49, FULL), (4, [])],
    ids=["over half the room", "all but vanished", "no limit"],
)
def test_a_drastic_move_is_an_anomaly_at_once(stage, move, limits):
    assert anomalies(stage, [move], limits) == [50 + move]


def test_a_quick_model_that_lost_accuracy_is_fitted_again_with_no_alert(stage):
    stage.send(wave(120, period=8))
    stage.tick(watch := stage.watch(model=None, series=NAME, horizon=8, retrain=False))
    made = stage.play(watch, wave(18, period=5), every=6)
    assert made[0].details["fit_id"] != made[-1].details["fit_id"]
    assert "accuracy" not in {alert.kind for alert in stage.alerts()}

import numpy as np
import pytest

from forerun.base.times import parse_bound
from forerun.registry.versions import set_live
from forerun_models.base.arrays import following
from replaying.stage import NAME
from signals import wave


def test_after_a_change_a_better_version_goes_live_and_the_alert_resolves(stage):
    values = np.append(wave(600), wave(400, period=17, seed=1))
    stage.send(values[:600])
    frozen = stage.train(horizon=12, strategy="linear").model
    made = stage.play(stage.watch(), values[600:], every=4)[50:-3]
    origins = np.array([stage.cell(forecast.origin) for forecast in made])
    actual, still = following(values, origins, 12), frozen.forecast(values, origins=origins).values
    assert np.abs([f.values for f in made] - actual).mean() < 0.2 * np.abs(still - actual).mean()
    assert [a.status for a in stage.alerts() if a.kind == "accuracy"] == ["resolved"]
    runs = stage.renewals()
    assert {run.renewal.cause for run in runs} == {"lost_accuracy"}
    assert 598 <= stage.cell(parse_bound(runs[0].renewal.changed, True, "")) <= 610
    assert len(runs) <= 5
    for run in runs:
        start = parse_bound(run.decision.first, True, "")
        assert stage.version(run.version).source.ends()[1] < start
        assert stage.version(run.renewal.base_version).source.ends()[1] < start
        assert not run.decision.promoted or run.decision.new_mae < run.decision.live_mae


def test_a_scheduled_version_that_is_no_better_is_kept_and_not_live(stage):
    values = wave(700)
    stage.send(values[:500])
    stage.train(horizon=12, strategy="seasonal_naive", params={"season": 24})
    made = stage.play(stage.watch(retrain={"every": "3d"}), values[500:], every=4)
    runs = stage.renewals()
    assert [(run.renewal.cause, run.version) for run in runs] == [("schedule", 2), ("schedule", 3)]
    for run in runs:
        assert (run.decision.promoted, run.decision.new_mae) == (False, run.decision.live_mae)
        assert run.request["params"] == {"season": 24}
    assert made[-1].details["version"] == 1


def test_with_too_few_new_readings_for_a_trial_it_waits_and_says_so(stage):
    stage.send(wave(500))
    stage.train(horizon=12, strategy="linear")
    stage.play(watch := stage.watch(retrain={"every": "1h"}), wave(510)[500:])
    assert stage.renewals() == []
    assert "26 more" in stage.row(watch).memory["upkeep"]["waits_for"]


def test_a_version_that_a_user_made_live_during_the_run_stays(stage):
    values = np.append(wave(600), wave(200, period=17, seed=1))
    stage.send(values[:600])
    for _ in range(2):
        stage.train(horizon=12, strategy="linear")
    watch = stage.watch()
    while not stage.renewals():
        stage.play(watch, values[stage.count :][:4], every=4)
    with stage.database.write() as connection:
        set_live(connection, NAME, 1)
    assert stage.play(watch, values[stage.count :][:1])[0].details["version"] == 1
    decision = stage.renewals()[0].decision
    assert (decision.promoted, decision.new_mae < decision.live_mae) == (False, True)
    assert "Version 1 went live" in decision.reason


def test_a_retraction_retrains_only_a_version_that_saw_the_readings_and_only_once(stage):
    values = wave(520)
    stage.send(values[:500])
    stage.train(horizon=12, strategy="linear")
    stage.play(watch := stage.watch(), values[500:510])
    stage.retract(503, 505)
    stage.play(watch, values[510:512])
    assert stage.renewals() == []
    stage.retract(100, 109)
    assert stage.play(watch, values[512:515])[-1].details["version"] == 2
    assert stage.version(2).source.readings == 500
    with stage.database.write() as connection:
        set_live(connection, NAME, 1)
    stage.play(watch, values[515:])
    assert [run.renewal.cause for run in stage.renewals()] == ["retraction"]


def test_updates_are_tried_too_and_keep_the_band_that_was_learned(stage):
    values = np.append(wave(400), wave(300, period=22, seed=1))
    stage.send(values[:400])
    first = stage.train(horizon=6, strategy="ekf_dmlp", params={"measurement_noise": 10})
    watch = stage.watch(retrain={"update_every": "2d", "on_lost_accuracy": False})
    last = stage.play(watch, values[400:], every=4)[-1].details
    runs = stage.renewals()
    assert {(run.renewal.method, run.status) for run in runs} == {("update", "succeeded")}
    assert (last["version"] > 1, last["fit_id"]) == (True, first.fit_id)
    assert stage.version(last["version"]).source.ends()[0] == first.source.ends()[0]


@pytest.mark.parametrize("watched_before", [True, False])
def test_a_change_deep_in_a_backlog_is_found_and_learned_at_once(stage, watched_before):
    values = np.append(wave(700), wave(300, period=17, seed=1))
    stage.send(values[:600])
    stage.train(horizon=12, strategy="linear")
    watch = stage.watch()
    if watched_before:
        stage.tick(watch)
    stage.play(watch, values[600:-1], every=399)
    assert stage.play(watch, values[-1:])[0].details["version"] == 2
    assert 690 <= stage.cell(parse_bound(stage.renewals()[0].renewal.changed, True, "")) <= 715


def test_the_same_readings_are_not_trained_on_again(stage):
    stage.send(wave(500))
    stage.train(horizon=12, strategy="naive")
    watch = stage.watch(retrain={"every": "1h"})
    stage.play(watch, wave(560)[500:], every=60)
    stage.play(watch, [np.nan] * 5)
    assert len(stage.renewals()) == 1


def test_a_spell_of_a_stuck_sensor_is_neither_learned_from_nor_tried_on(stage):
    values = wave(900)
    values[500:800] = 20
    stage.send(values[:500])
    stage.train(horizon=12, strategy="linear")
    watch = stage.watch(retrain={"every": "10d", "on_lost_accuracy": False})
    stage.play(watch, values[500:800], every=20)
    assert stage.renewals() == []
    stage.play(watch, values[800:], every=50)
    [run] = stage.renewals()
    assert run.decision.readings == 50
    assert run.metrics.naive.mae > 3


def test_retraining_after_a_retraction_is_tried_again_when_it_failed(stage):
    values = wave(600)
    stage.send(values[:500])
    stage.train(horizon=12, strategy="linear")
    stage.retract(0, 479)
    last = stage.play(stage.watch(), values[500:], every=10)[-1]
    statuses = [run.status for run in stage.renewals()]
    assert (statuses[0], statuses[-1], last.details["version"]) == ("failed", "succeeded", 2)

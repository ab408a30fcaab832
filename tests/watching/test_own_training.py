"""What a watch with no model trains, and when a trained model takes over from a quick one."""

import numpy as np
import pytest
import sqlalchemy as sa

from forerun.operating.retention import prune
from forerun.registry.tables import models, versions
from forerun.training.runs import runs
from replaying.stage import NAME

WATCH = {"model": None, "series": NAME, "horizon": 1}


@pytest.fixture(autouse=True)
def _trees_for_auto(stage):
    stage.strategy = "boosted_trees"


def chaos(count):
    """The logistic map, which a network or a tree foresees and no linear model does."""
    values = [0.3]
    while len(values) < count:
        values.append(3.99 * values[-1] * (1 - values[-1]))
    return np.array(values)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def stored_versions(stage):
    with stage.database.read() as connection:
        numbers = connection.scalars(sa.select(versions.c.number).order_by("number")).all()
        return numbers, connection.scalar(sa.select(models.c.live))


def test_a_trained_model_takes_over_where_it_is_better_until_it_loses_accuracy(stage):
    values = chaos(403)
    stage.send(values[:400])
    watch = stage.watch(**WATCH)
    first = stage.tick(watch)
    later = stage.play(watch, values[400:402])[-1]
    [run] = stage.renewals()
    assert (run.renewal.cause, run.decision.promoted, run.version) == ("history", True, 1)
    assert (first.details["version"], later.details["version"]) == (0, 1)
    assert abs(later.values[0] - values[402]) < 0.1
    assert stored_versions(stage) == ([1], 1)
    trained = stage.version(1, stage.shown(watch).model)
    assert trained.source.last < run.decision.first

    assert stage.play(watch, 0.5 + noise(20) / 4, every=4)[-1].details["version"] == 0
    assert "accuracy" in {alert.kind for alert in stage.alerts()}
    assert stored_versions(stage)[1] is None


def test_each_series_keeps_its_version_until_readings_that_it_trained_on_are_retracted(
    stage, store
):
    values = chaos(403)
    stage.send(values[:400])
    stage.send_other(f"{NAME}2", values[:400])
    watch = stage.watch(**WATCH | {"series": {"prefix": NAME}})
    stage.tick(watch)
    stage.play(watch, values[400:])
    assert {own.latest.version for own in stage.watched(watch).values()} == {1, 2}
    prune(stage.database, None, store.settings().model_copy(update={"keep_versions": 1}))
    assert stored_versions(stage) == ([1, 2], None)
    stage.change(watch, retrain=False)
    stage.retract(10, 20)
    assert stage.tick(watch).details["version"] == 0
    assert stored_versions(stage) == ([2], None)


def test_runs_come_one_at_a_time_and_one_that_is_no_better_leaves_no_version(stage):
    stage.send(noise(130))
    for name, count in (("2", 130), ("-short", 100)):
        stage.send_other(NAME + name, noise(count, seed=count))
    fields = WATCH | {"series": {"prefix": NAME}}
    watch, other = stage.watch(**fields), stage.watch(**fields)
    for each in (watch, watch, other):
        stage.tick_at(each, stage.now)
    [queued] = stage.renewals()
    with stage.database.write() as connection:
        runs.cancel(connection, queued.id)
    stage.play(watch, noise(4, seed=1))
    cancelled, lost = stage.renewals()
    assert {cancelled.request["series"], lost.request["series"]} == {NAME, f"{NAME}2"}
    assert (lost.status, lost.decision.promoted, lost.version) == ("succeeded", False, None)
    assert stored_versions(stage) == ([], None)
    assert {own.latest.version for own in stage.watched(watch).values()} == {0}

import gc
import hashlib
import weakref
from contextlib import closing

import numpy as np

from forerun.base.database import Database
from forerun.base.migrations import migrate
from forerun.forecasting.readings_cache import cached_window
from forerun.formats.batch import Batch
from forerun.registry.loading import ModelCache, size_of
from forerun.series import catalogue, points, writing
from forerun_models import Kind, dump_model, fit, make_strategy
from signals import wave


def test_the_cache_frees_the_least_used_models_and_keeps_the_busy_one():
    model = fit(make_strategy("naive"), wave(50), 3)
    labels = {"step": 1, "timezone": None, "first": 0, "last": 49, "readings": 50}
    first = dump_model(model, {**labels, "series": "s0000"})
    artifacts = [first.replace(b"s0000", b"s%04d" % n) for n in range(1_000)]
    cache, fetched = ModelCache(capacity=10 * size_of(artifacts[0])), []

    def get(number):
        def fetch():
            fetched.append(number)
            return artifacts[number]

        return cache.get(hashlib.sha256(artifacts[number]).hexdigest(), fetch)

    loaded = []
    for number in range(1_000):
        loaded.append(weakref.ref(get(number)))
        assert get(0).source.series == "s0000"
    gc.collect()
    assert sum(reference() is not None for reference in loaded) == 10
    assert fetched == list(range(1_000))


def test_cached_readings_are_those_of_the_store_after_any_change(store):
    migrate(store.settings())
    random, last = np.random.default_rng(0), 0
    with closing(Database(store.settings().store_url())) as database:
        for turn in range(120):
            with database.write() as connection:
                begin = last + 1 if turn % 3 else max(last - int(random.integers(40)), 0)
                times = begin + np.unique(random.integers(8, size=4))
                values = np.where(random.random(len(times)) < 0.1, np.nan, turn)
                writing.write(connection, [Batch("s", times, values, True)], 9)
                found = catalogue.named(connection, "s")
                if turn % 11 == 10:
                    points.retract(connection, found, last - 9, last - 5 * (turn % 2))
                if turn == 70:
                    catalogue.delete(connection, found.id)
                    writing.write(connection, [Batch("s", times, times / 2, True)], 9)
            with database.read() as connection:
                found = catalogue.named(connection, "s")
                last, kind = found.last, Kind(name="held" if turn % 4 else "gauge")
                span = last - int(random.choice([20, 30, 30, 30])), last
                expected = points.window(connection, found, *span, 1_000, kind)
                for _ in range(2):
                    np.testing.assert_equal(cached_window(connection, found, *span, kind), expected)


def test_only_the_appended_readings_are_read_again(store, monkeypatch):
    migrate(store.settings())
    newest, counts = points.newest, []

    def counting(*given):
        counts.append(len((read := newest(*given))[0]))
        return read

    monkeypatch.setattr(points, "newest", counting)
    with closing(Database(store.settings().store_url())) as database:
        for times in (np.arange(100), np.arange(100, 103), np.arange(0), np.arange(50, 51)):
            with database.write() as connection:
                writing.write(connection, [Batch("s", times, times / 2, True)][: len(times)], 9)
            with database.read() as connection:
                found = catalogue.named(connection, "s")
                cached_window(connection, found, found.last - 79, found.last, Kind())
    assert counts == [80, 3, 80]

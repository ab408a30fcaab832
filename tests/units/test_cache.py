import gc
import hashlib
import weakref

from forerun.registry.loading import ModelCache, size_of
from forerun_models import dump_model, fit, make_strategy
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

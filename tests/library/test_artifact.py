import json
import pickle
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import safetensors.numpy

from forerun_models import STRATEGIES, ArtifactError, dump_model, fit, load_model, make_strategy
from signals import wave


@pytest.fixture(scope="module")
def artifact():
    return dump_model(fit(make_strategy("ekf_dmlp"), wave(200), 6))


@cache
def small_artifact(strategy):
    short = {"epochs": 2, "trees": 10}
    params = {key: short[key] for key in short.keys() & STRATEGIES[strategy].model_fields.keys()}
    return dump_model(fit(make_strategy(strategy, params=params), wave(150), 3))


def rewritten(artifact, tensors=(), member=(), **fields):
    header = json.loads(artifact[8 : 8 + int.from_bytes(artifact[:8], "little")])
    manifest = json.loads(header["__metadata__"]["forerun"]) | fields
    manifest["members"][0].update(member)
    arrays = safetensors.numpy.load(artifact) | dict(tensors)
    return safetensors.numpy.save(arrays, metadata={"forerun": json.dumps(manifest)})


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda a: b"", "not a Forerun artifact"),
        (lambda a: a[:-9], "damaged"),
        (lambda a: pickle.dumps({"a": 1}), "not a Forerun artifact"),
        (lambda a: safetensors.numpy.save({"x": np.ones(1)}), "not a Forerun artifact"),
        (lambda a: rewritten(a, format_version=99), "Upgrade Forerun"),
        (lambda a: rewritten(a, strategy="os.system"), "no strategy 'os.system'"),
        (
            lambda a: rewritten(a, member={"strategy": "auto", "params": {}}),
            "no weights of its own",
        ),
        (lambda a: rewritten(a, member={"strategy": "linear", "params": {}}), "no linear model"),
        (lambda a: rewritten(a, member={"strategy": "os.system"}), "no strategy 'os.system'"),
        (lambda a: rewritten(a, member={"weight": 0.5}), "do not add up"),
        (lambda a: rewritten(a, {"volatility.coefficients": np.ones(2)}), "table of errors"),
        (lambda a: rewritten(a, horizon=0), "horizon"),
        (lambda a: rewritten(a, {"members.0.weights.network": np.ones(3)}), "no ekf_dmlp model"),
        (lambda a: rewritten(a, {"members.0.weights.gain": np.array([np.nan])}), "not finite"),
        (lambda a: rewritten(a, {"errors.paths": np.ones(15)}), "table of errors"),
        (lambda a: rewritten(a, {"members.0.weights.gain": np.ones((9, 1))}), r"shape \(9, 1\)"),
        (lambda a: rewritten(a, {"members.0.weights.more": np.ones(1)}), "'more' is unknown"),
        (lambda a: rewritten(a, {"members.7.weights.gain": np.ones(1)}), "is unknown"),
        (lambda a: rewritten(a, warnings=["x" * 2**24]), "are its manifest"),
    ],
)
def test_a_bad_artifact_is_refused_with_the_reason(artifact, damage, words):
    with pytest.raises(ArtifactError, match=words):
        load_model(damage(artifact))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_tensor_can_have_another_shape_or_ask_for_a_huge_array(strategy):
    artifact = small_artifact(strategy)
    for name, array in safetensors.numpy.load(artifact).items():
        with pytest.raises(ArtifactError):
            load_model(rewritten(artifact, {name: array[..., None]}))
        tracemalloc.start()
        with suppress(ArtifactError), np.errstate(all="ignore"):
            load_model(rewritten(artifact, {name: np.full_like(array, 1e8)}))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6, name


def test_the_api_serves_every_strategy_without_pytorch_or_numba(tmp_path):
    for name in STRATEGIES:
        (tmp_path / name).write_bytes(small_artifact(name))
    script = """
import pathlib, sys, forerun.api, forerun_models
for path in pathlib.Path(sys.argv[1]).iterdir():
    forerun_models.load_model(path.read_bytes())[0].forecast([1.0, 2.0])
print(sorted({"torch", "numba", "scipy"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True) == "[]\n"

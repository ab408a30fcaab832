"""The keys that `dump_model` writes are a stored format, whatever the code calls those things."""

import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from forerun_models import (
    STRATEGIES,
    Covariates,
    FitOptions,
    dump_model,
    fit,
    load_model,
    make_strategy,
)
from signals import wave

RELEASE = Path(__file__).parent / "releases" / "0.2.0"
SMALL = {"layers": [4], "trees": 10, "depth": 3, "epochs": 3}
# The keys that the formats after the release's have added.
ADDED = {".lacked_history"}


def manifest_of(artifact):
    header = json.loads(artifact[8 : 8 + int.from_bytes(artifact[:8], "little")])
    return json.loads(header["__metadata__"]["forerun"])


def paths_in(value, place=""):
    """The dotted path of every key. A leaderboard's `params` hold only what is not a default."""
    if isinstance(value, list):
        return {place}.union(*(paths_in(item, place) for item in value))
    if not isinstance(value, dict) or place in (".labels", ".leaderboard.params"):
        return {place}
    return {place}.union(*(paths_in(item, f"{place}.{key}") for key, item in value.items()))


def keys_of(artifact):
    return paths_in(manifest_of(artifact)) | set(safetensors.numpy.load(artifact))


@pytest.mark.parametrize("file", sorted(RELEASE.glob("*.safetensors")), ids=lambda file: file.stem)
def test_a_released_artifact_is_written_back_as_it_was(file):
    released = file.read_bytes()
    written = dump_model(*load_model(released))
    then, now = manifest_of(released), manifest_of(written)
    del then["libraries"], then["format_version"]
    assert {key: now[key] for key in then} == then
    np.testing.assert_equal(safetensors.numpy.load(written), safetensors.numpy.load(released))


@pytest.mark.parametrize("name", [name for name in STRATEGIES if name != "auto"])
def test_a_new_model_is_written_with_the_released_keys(name):
    params = {key: value for key, value in SMALL.items() if key in STRATEGIES[name].model_fields}
    correction = {"ekf_dmlp": "residuals", "linear": "values"}.get(name, "none")
    strategy = make_strategy(name, params=params)
    model = fit(strategy, wave(90, period=12), 3, FitOptions(correction=correction))
    assert (
        keys_of(dump_model(model))
        == keys_of((RELEASE / f"{name}.safetensors").read_bytes()) | ADDED
    )


def test_a_lack_of_history_is_stored_and_is_read_from_an_older_artifacts_warning():
    artifact = dump_model(fit(make_strategy("auto"), wave(20), 6))
    manifest = manifest_of(artifact)
    assert manifest.pop("lacked_history") is load_model(artifact)[0].lacked_history is True
    for warnings, lacked in ((["There is too little history for every"], True), ([], False)):
        older = json.dumps(manifest | {"format_version": 2, "warnings": warnings})
        stored = safetensors.numpy.save(safetensors.numpy.load(artifact), {"forerun": older})
        assert load_model(stored)[0].lacked_history is lacked


def test_a_new_fleet_with_covariates_is_written_with_the_released_keys():
    load, lead = (wave(206, period=period, noise=2, seed=period) for period in (5, 7))
    hours = np.datetime64("2026-01-01T00") + np.arange(206)
    covariates = Covariates({"lead": lead}, {"load": load}, hours, calendar=True)
    fleet = {f"fan{n}": wave(200, seed=n) + n * load[:200] for n in (1, 2)}
    model = fit(
        make_strategy("linear"), fleet, 3, FitOptions(correction="none"), covariates=covariates
    )
    assert (
        keys_of(dump_model(model)) == keys_of((RELEASE / "fans.safetensors").read_bytes()) | ADDED
    )

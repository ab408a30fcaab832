"""Bringing an artifact of an earlier format to the present one. Its strategy is left as it was.

Formats 1 and 2 kept a table of each step's errors at 81 normal scores, the normal scores of some
error paths, and a list of spikes. From these come the error paths that are stored now.
"""

from typing import Any, get_args

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.paths.errors import path_count
from forerun_models.paths.features import Feature
from forerun_models.paths.sources import DRIFT, MIRRORED_ERRORS, PLAIN_ERRORS, SHARES
from forerun_models.series.bounds import UNBOUNDED
from forerun_models.series.gaps import longest_bridged_gap
from forerun_models.series.kinds import Kind

_SCORES = np.arange(-40, 41) / 10
# Only a warning that began with this told that a fit lacked history.
_LACKED_HISTORY = "There is too little history"
# Spikes counted towards a limit if there were this many.
_RECURRING = 3
# In format 4, this predictor of the spread was the width of a network's band.
_BAND_COLUMN = 2

Tensors = dict[str, Floats]


def upgrade(manifest: dict[str, Any], tensors: Tensors) -> tuple[dict[str, Any], Tensors]:
    """Raises LookupError, TypeError or ValueError if they are no artifact of those formats."""
    manifest, tensors = dict(manifest), dict(tensors)
    if manifest["format_version"] < 3:
        return _from_tables(manifest, tensors)
    # The drift network takes the place of the drift paths and of the errors' growth.
    del tensors["errors.growth"]
    tensors = {k: v for k, v in tensors.items() if not k.startswith("errors.states.")}
    stored = dict(manifest["distribution"])
    stored.pop("size_error", None)
    stored["shares"] = [_source(dict(source)) for source in stored["shares"]]
    use = stored.pop("drift", "never")
    stored["follows_drift"] = {"never": False, "later": True, "always": True}[use]
    # In `trend`, "always" was no finding that drift paths did better than the model's own.
    if use == "always" and manifest["strategy"] != "trend":
        stored["shares"] = (DRIFT,) * SHARES
    if (spread := tensors.get("errors.spread")) is not None:
        # A band that was found to tell the size of errors keeps a say.
        stored["band_share"] = 0.5 if spread[3, _BAND_COLUMN] > 0 else 0.0
        tensors["errors.spread"] = np.delete(spread, _BAND_COLUMN, axis=1)
    return manifest | {"distribution": stored}, tensors


def _source(stored: dict[str, Any]) -> dict[str, Any]:
    """The nearest of today's sources. All errors count, and some features and anchors are gone."""
    if stored["of"] == "errors":
        return {"mirrored": stored["mirrored"]}
    features = [name for name in stored["features"] if name in get_args(Feature)]
    anchor = "fading" if stored["anchor"] == "ratio" else stored["anchor"]
    return stored | {"of": "analogues", "features": features, "anchor": anchor}


def _from_tables(manifest: dict[str, Any], tensors: Tensors) -> tuple[dict[str, Any], Tensors]:
    table, scores = tensors.pop("errors.table"), tensors["errors.paths"]
    del tensors["volatility.discord"]
    shapes_fit = scores.ndim == 2 and table.shape == (len(_SCORES), scores.shape[1])
    if not (shapes_fit and scores.size and np.diff(table, axis=0).min() >= 0):
        raise ValueError("its table of errors is malformed")
    # The table's tails at 1.4% say whether the errors were one-sided, as rain's are.
    low, high = np.abs(table.sum(axis=1)[[18, 62]])
    one_sided = abs(high - low) >= 0.6 * (high + low) > 0
    paths = _error_paths(table, scores, one_sided)
    spikes, rate = np.array(manifest.pop("spikes"), np.float64), manifest.pop("spike_rate")
    if len(spikes) >= _RECURRING:
        rng = np.random.default_rng(0)
        hit = rng.random(paths.shape) < rate
        paths[hit] = rng.choice(spikes, hit.sum()) - manifest["members"][0]["scaler"]["centre"]
    tensors["errors.paths"] = paths
    source, gap = (
        PLAIN_ERRORS if one_sided else MIRRORED_ERRORS,
        longest_bridged_gap(table.shape[1]),
    )
    manifest |= {
        "kind": Kind(),
        "bounds": (0.0 if manifest.pop("rests_at_zero") else -UNBOUNDED, UNBOUNDED),
        "lacked_history": any(str(w).startswith(_LACKED_HISTORY) for w in manifest["warnings"]),
        "members": [member | {"longest_gap": gap} for member in manifest["members"]],
        "distribution": {"shares": (source,) * SHARES, "fallback": source},
    }
    if manifest.get("fleet"):
        traits, scores = tensors["fleet.traits"], tensors["fleet.scores"]
        floors, ones = np.where(traits[:, -1], 0, -UNBOUNDED), np.ones(len(traits))
        tensors["fleet.traits"] = np.column_stack([traits[:, :-1], floors, UNBOUNDED * ones])
        tensors["fleet.scores"] = np.column_stack([scores, -ones, ones])
    return manifest, tensors


def _error_paths(table: Floats, scores: Floats, one_sided: bool) -> Floats:
    """Each is a blend of two paths of scores, so that a few stored paths give many."""
    signed, second = (scores, 0.17) if one_sided else (np.vstack([scores, -scores]), 0.5)
    picks = np.random.default_rng(0).integers(len(signed), size=(2, path_count(table.shape[1])))
    blends = np.sqrt(1 - second**2) * signed[picks[0]] + second * signed[picks[1]]
    columns = [
        np.interp(own, _SCORES, errors) for own, errors in zip(blends.T, table.T, strict=True)
    ]
    paths = np.column_stack(columns)
    ordered: Floats = paths[np.abs(paths).mean(axis=1).argsort()]
    return ordered

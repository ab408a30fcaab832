"""What a fit tells and remembers of the readings themselves."""

import hashlib
from typing import Any

import numpy as np

from forerun_models.base.arrays import runs_of, thin
from forerun_models.fitting.panel import Panel
from forerun_models.model.fleet import SeriesStats
from forerun_models.transforms.gaps import longest_bridged_gap, split_at_gaps


def describe(panel: Panel) -> list[str]:
    """What the user should know."""
    warnings, bridged = [], longest_bridged_gap(panel.horizon)
    if spikes := sum(int((np.isnan(p.real) & ~np.isnan(p.values)).sum()) for p in panel.parts):
        warnings.append(
            f"{spikes} reading(s) far outside the usual range were taken for spikes, and were "
            "neither learned from nor scored."
        )
    if gaps := sum(len(split_at_gaps(values, bridged)) - 1 for values in panel.values):
        warnings.append(f"{gaps} long gap(s) split the history. Nothing was learned across them.")
    if np.nanmin(panel.values[0]) == np.nanmax(panel.values[0]):
        warnings.append("Every reading has the same value. The sensor may be stuck.")
    return warnings


def summarise(panel: Panel) -> dict[str, Any]:
    """Fields of a `FitReport`. A fleet keeps most of them for each series instead."""
    digest, part = hashlib.sha256(), panel.parts[0]
    for values in panel.values:
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    own = panel.final_stats or (SeriesStats.of(part.values, 1),)
    spikes = runs_of(np.isnan(part.real) & ~np.isnan(part.values) & (not panel.names))[0]
    extremes = min(each.low for each in own), max(each.high for each in own)
    return {
        "longest_flat": int(max(each.longest_flat for each in own)),
        "rests_at_zero": all(each.rests_at_zero for each in own),
        "spikes": tuple(part.values[thin(spikes, 200)].tolist()),
        "spike_rate": len(spikes) / int((~np.isnan(part.values)).sum()),
        "fingerprint": digest.hexdigest(),
        "extremes": extremes if panel.names or panel.covariates[0] else None,
        "skipped": dict(panel.skipped),
    }

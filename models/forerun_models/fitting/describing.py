"""What a fit tells and remembers of the readings themselves."""

import hashlib
from collections import Counter
from typing import Any

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.fitting.panel import Panel
from forerun_models.model.fleet import SeriesStats, longest_flat
from forerun_models.series.bounds import UNBOUNDED
from forerun_models.series.gaps import longest_bridged_gap, split_at_gaps


def describe(panel: Panel) -> list[str]:
    """What the user should know."""
    warnings, first = [], panel.parts[0]
    if spikes := sum(int((np.isnan(p.real) & ~np.isnan(p.values)).sum()) for p in panel.parts):
        warnings.append(
            f"{spikes} reading(s) far outside the usual range were taken for spikes, and were not "
            "learned from. Any that were held out count in the reported errors."
        )
    stretches = (split_at_gaps(v, longest_bridged_gap(panel.horizon, v)) for v in panel.values)
    if gaps := sum(len(own) - 1 for own in stretches):
        warnings.append(f"{gaps} long gap(s) split the history. Nothing was learned across them.")
    if np.nanmin(first.readings) == np.nanmax(first.readings) and first.kind.name != "held":
        warnings.append("Every reading has the same value. The sensor may be stuck.")
    return warnings


def summarise(panel: Panel, has_covariates: bool) -> dict[str, Any]:
    """Fields of a `FitReport`. A fleet keeps most of them for each series instead."""
    digest = hashlib.sha256()
    for part in panel.parts:
        values = part.values if part.kind.is_modelled_as_read else part.readings
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    own = panel.final_stats or (SeriesStats.of(panel.values[0], 1),)
    ends = [
        (stats.low, stats.high) if part.kind.is_modelled_as_read else _extremes(part.readings)
        for part, stats in zip(panel.parts, own, strict=True)
    ]
    kind = Counter(part.kind for part in panel.parts).most_common(1)[0][0]
    changed = panel.names or has_covariates or not kind.is_modelled_as_read
    return {
        "longest_flat": max(longest_flat(part.readings) for part in panel.parts),
        "kind": kind,
        "bounds": (-UNBOUNDED, UNBOUNDED) if panel.names else (own[0].floor, own[0].ceiling),
        "fingerprint": digest.hexdigest(),
        "extremes": _extremes(np.array(ends)) if changed else None,
        "skipped": dict(panel.skipped),
    }


def _extremes(values: Floats) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))

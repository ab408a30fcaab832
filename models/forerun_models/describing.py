"""What a fit tells and remembers of the readings themselves."""

import hashlib
from typing import Any

import numpy as np

from forerun_models.arrays import runs_of, thin
from forerun_models.cohort import Cohort
from forerun_models.fleet import Traits
from forerun_models.gaps import longest_bridged_gap, split_at_gaps


def describe(cohort: Cohort) -> list[str]:
    """What the user should know."""
    warnings, bridged = [], longest_bridged_gap(cohort.horizon)
    if spikes := sum(int((np.isnan(p.real) & ~np.isnan(p.values)).sum()) for p in cohort.parts):
        warnings.append(
            f"{spikes} reading(s) far outside the usual range were taken for spikes, and were "
            "neither learned from nor scored."
        )
    if gaps := sum(len(split_at_gaps(values, bridged)) - 1 for values in cohort.values):
        warnings.append(f"{gaps} long gap(s) split the history. Nothing was learned across them.")
    if np.nanmin(cohort.values[0]) == np.nanmax(cohort.values[0]):
        warnings.append("Every reading has the same value. The sensor may be stuck.")
    return warnings


def habits(cohort: Cohort) -> dict[str, Any]:
    """Fields of a `Record`. A fleet keeps most of them for each series instead."""
    digest, part = hashlib.sha256(), cohort.parts[0]
    for values in cohort.values:
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    own = cohort.habits or (Traits.of(part.values, 1),)
    spikes = runs_of(np.isnan(part.real) & ~np.isnan(part.values) & (not cohort.names))[0]
    extremes = min(each.low for each in own), max(each.high for each in own)
    return {
        "longest_flat": int(max(each.longest_flat for each in own)),
        "rests_at_zero": all(each.rests_at_zero for each in own),
        "spikes": tuple(part.values[thin(spikes, 200)].tolist()),
        "spike_rate": len(spikes) / int((~np.isnan(part.values)).sum()),
        "fingerprint": digest.hexdigest(),
        "extremes": extremes if cohort.names or cohort.covariates[0] else None,
        "skipped": dict(cohort.skipped),
    }

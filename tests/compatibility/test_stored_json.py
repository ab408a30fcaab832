"""JSON that a release stored is still read, and is written back under the same keys.

A model ignores a key that it does not know, so a renamed field would silently take its default.
For that reason no value here is a default.
"""

import struct
import zlib
from itertools import pairwise
from types import SimpleNamespace

import pytest
from pydantic import TypeAdapter

from forerun.forecasting.tracks import Track
from forerun.training.history import Provenance
from forerun.training.schemas import Decision, RetrainingPlan
from forerun.watching.alerts.episodes import RuleResult
from forerun.watching.schemas import WatchedLimit, WatchRequest
from forerun.watching.scoring.issued import ROWS, Issued
from forerun.watching.scoring.track_record import RunningScore
from forerun.watching.state import ModelsState, SeriesState, WatchState

SPAN = {"timezone": "Europe/Oslo", "first": 1, "last": 9, "readings": 8}
ODDS = {
    "above": 80.0,
    "probability": 0.25,
    "first_crossing": {"0.1": 11, "0.5": None, "0.9": None},
    "expected_time": 12,
    "already_crossed": False,
}
STORED = {
    WatchState: {
        "series_count": 2,
        "reach": 3,
        "notes": ["a note"],
        "upkeep": {
            "run": "a run",
            "tried_at": 4,
            "retrained": 5,
            "updated": 6,
            "retraction": 7,
            "changed": 8,
            "next_try": 9,
            "waits_for": "readings",
        },
    },
    SeriesState: {
        "latest": {"version": 1, "series": "oil", "origin": 9, "limits": [ODDS], "warnings": ["w"]},
        "ends": {"1": [1.0, 2.0, 3.0]},
        "scored_origin": 4,
        "seen": 5,
        "checked": 6,
        "calm": 7,
        "heard": 8,
    },
    ModelsState: {
        "quick": {
            "sha256": "a hash",
            "written_step": "PT1H",
            "asked_horizon": "30d",
            "settings": [1, "auto", None, None],
            "retraction": 2,
            "readings": 3,
            "last": 4,
            "cells": 5,
            "horizon": 6,
            "shortened": True,
            "reading_interval": 7,
            "hasty": True,
            "outdated": True,
        },
        "trained": {"number": 8, "sha256": "another hash"},
        "training": {"run": "a run", "cells": 9, "last": 1, "started": 2, "settled": True},
    },
    RunningScore: {
        "step": "PT1H",
        "fit_id": "a fit",
        "retraction_seen": 1,
        "first": 2,
        "through": 3,
        "readings": 4,
        "sums": [[5.0]],
        "chances": [[6.0]],
        "band": {"counts": [[7.0]], "level": 0.75},
        "drift": {
            "weight": 2.0,
            "error": 3.0,
            "naive_error": 4.0,
            "ratio": 5.0,
            "lost": True,
            "worst": 6.0,
            "usual_at": 7,
            "through": 8,
        },
    },
    Track: {
        "fit_id": "a fit",
        "widening": [1.5],
        "lost": True,
        "readings": 2,
        "skill": 0.5,
        "coverage_80": 0.75,
    },
    RetrainingPlan: {
        "method": "retrain",
        "cause": "lost_accuracy",
        "base_version": 1,
        "watch": 2,
        "changed": 3,
    },
    Decision: {
        "promoted": True,
        "reason": "a reason",
        "live_mae": 2.0,
        "new_mae": 1.0,
        "first": 3,
        "last": 4,
        "readings": 5,
    },
    Provenance: {
        **SPAN,
        "series": "fans",
        "step": 1,
        "fleet": {"fan1": SPAN},
        "skipped": {"fan2": "a reason"},
        "past_covariates": ["lead"],
        "future_covariates": ["load"],
        "calendar": True,
        "covariate_series": ["lead", "load"],
        "recipe": {"strategy": "linear"},
        "fit_id": "a fit",
    },
    WatchRequest: {
        "model": "oil",
        "series": "oil",
        "every": "PT1S",
        "horizon": 2,
        "limits": [{"above": 80.0, "below": 10.0, "probability": 0.25}],
        "silent_after": "PT3S",
        "retrain": {
            "on_lost_accuracy": False,
            "every": "PT4S",
            "update_every": "PT5S",
            "time_budget": 6.0,
        },
        "webhook": {"url": "https://hooks.example.com/forerun"},
        "paused": True,
    },
}


def without_additions(written, released):
    if not (isinstance(written, dict) and isinstance(released, dict)):
        return written
    return {k: without_additions(v, released[k]) for k, v in written.items() if k in released}


@pytest.mark.parametrize("model", STORED, ids=lambda model: model.__name__)
def test_released_json_is_written_back_as_it_was(model):
    adapter, released = TypeAdapter(model), STORED[model]
    written = adapter.dump_python(adapter.validate_python(released), mode="json")
    assert without_additions(written, released) == released


def test_an_issued_forecast_keeps_the_order_of_its_rows():
    released = ("values", "lowest", "lower", "upper", "highest", "widening")
    assert ROWS[: len(released)] == released
    path = struct.pack("<q6d", 10, 1, 2, 3, 4, 5, 6)
    forecast = Issued.read(SimpleNamespace(origin=9, details={}, path=path))
    assert [getattr(forecast, name)[0] for name in released] == [1, 2, 3, 4, 5, 6]
    assert forecast.packed() == path


def test_a_compressed_forecast_is_read_as_it_was_stored():
    # The int64 time 10 and the float64 values 1 to 6, as differences, a byte plane at a time.
    words = struct.unpack("<7Q", struct.pack("<q6d", 10, 1, 2, 3, 4, 5, 6))
    deltas = struct.pack("<7Q", *(word - last for last, word in pairwise([0, *words])))
    path = zlib.compress(b"".join(deltas[plane::8] for plane in range(8)))
    forecast = Issued.read(SimpleNamespace(origin=9, details={"compressed": True}, path=path))
    assert [getattr(forecast, name)[0] for name in ("times", *ROWS)] == [10, 1, 2, 3, 4, 5, 6]


def test_a_firing_alert_is_found_again_by_its_released_subject():
    limit = RuleResult("limit", True, False, qualifier=WatchedLimit(above=80).key)
    assert limit.key == "limit 80.0 None 0.5"
    assert RuleResult("silent", True, False).key == "silent"

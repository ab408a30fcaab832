"""How each mechanism of a forecast is turned off, for `ablations.py`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from forerun_models.fitting.adjusting import Adjusted
from forerun_models.fitting.calibrating import candidates
from forerun_models.fitting.calibrating.drift_share import DriftShare
from forerun_models.strategies.auto import Auto
from forerun_models.uncertainty.volatility import Volatility

_CALIBRATING = "fitting.calibrating"
_SCALES, _CANDIDATES = Volatility.scales, Auto.candidates


def _set(name: str, value: object) -> Callable[[], Any]:
    return partial(patch, f"forerun_models.{name}", value)


def _analogues(keep: Callable[[Any], bool], always_few: bool = False) -> Callable[[], Any]:
    def sources(held_out: Any, few: bool) -> list[Any]:
        return list(filter(keep, candidates.outcome_sources(held_out, few or always_few)))

    return _set(f"{_CALIBRATING}.mixing.outcome_sources", sources)


def _candidate(name: str) -> Callable[[], Any]:
    return partial(
        patch.object,
        Auto,
        "candidates",
        lambda own: [m for m in _CANDIDATES(own) if m.name != name],
    )


def _unscaled(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    sizes, usual = _SCALES(*arguments)
    return np.ones_like(sizes), usual


OFF: dict[str, Callable[[], Any]] = {
    "drift-share": partial(
        patch.object, DriftShare, "given_to", lambda _, own, __: replace(own, follows_drift=True)
    ),
    "analogues": _analogues(lambda source: False),
    "many-analogues": _analogues(lambda source: True, always_few=True),
    "fading-anchor": _analogues(lambda source: source.anchor != "fading"),
    "ratio-anchor": _analogues(lambda source: source.anchor != "ratio"),
    "similar-errors": _set(f"{_CALIBRATING}.mixing.error_sources", lambda errors: []),
    "training-trials": _set(f"{_CALIBRATING}.trials._TRAINING_TRIALS", 0),
    "volatility": partial(patch.object, Volatility, "scales", _unscaled),
    "phase-spread": _set("uncertainty.phases._WEIGHTS", (0.0,)),
    "spread-regression": _set(f"{_CALIBRATING}.held_out._FEWEST_TO_REGRESS", np.inf),
    "size-error": _set("uncertainty.error_paths._SIZE_ERROR", 0),
    "unmirrored-events": _set("uncertainty.error_paths._EVENT", 1e12),
    "calendar": _set("fitting.stages.Adjusted.choose", lambda raw, _: Adjusted(raw)),
    "correction": _set("fitting.stages.with_corrections", lambda found, *_: found),
    "finalists": partial(patch.object, Auto, "finalists", lambda _: []),
    **{name: _candidate(name) for name in dict.fromkeys(m.name for m in _CANDIDATES(Auto()))},
}

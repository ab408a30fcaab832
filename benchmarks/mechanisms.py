"""How each mechanism of a forecast is turned off, for `ablations.py`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from forerun_models.base.tuning import TUNING
from forerun_models.fitting.adjusting import Adjusted
from forerun_models.fitting.calibrating import candidates
from forerun_models.paths.volatility import Volatility
from forerun_models.strategies.auto import Auto

_CALIBRATING = "fitting.calibrating"
_SCALES, _CANDIDATES = Volatility.scales, Auto.candidates
Switch = Callable[[], Any]


def _set(name: str, value: object) -> Switch:
    return partial(patch, f"forerun_models.{name}", value)


def _tuned(module: str, **changes: Any) -> Switch:
    return _set(f"{module}.TUNING", replace(TUNING, **changes))


def _analogues(keep: Callable[[Any], bool]) -> Switch:
    def sources(*given: Any) -> list[Any]:
        return list(filter(keep, candidates.analogue_sources(*given)))

    return _set(f"{_CALIBRATING}.mixing.analogue_sources", sources)


def _feature(name: str) -> Switch:
    return _analogues(lambda source: name not in source.features)


def _candidate(name: str) -> Switch:
    return partial(
        patch.object,
        Auto,
        "candidates",
        lambda own: [m for m in _CANDIDATES(own) if m.name != name],
    )


def _unscaled(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    sizes, usual = _SCALES(*arguments)
    return np.ones_like(sizes), usual


# These change no point forecaster, so the selection of those is made only once for all of them.
OF_PATHS: dict[str, Switch] = {
    "analogues": _analogues(lambda source: False),
    "fading-anchor": _analogues(lambda source: source.anchor != "fading"),
    **{f"{name}-feature": _feature(name) for name in ("move", "since", "cycle", "age")},
    "training-trials": _set(f"{_CALIBRATING}.trials._TRAINING_TRIALS", 0),
    "drift-share": _set(f"{_CALIBRATING}.mixing._DRIFT_TRIALS", 0),
    "volatility": partial(patch.object, Volatility, "scales", _unscaled),
    "phase-spread": _tuned("paths.phases", phase_weights=(0.0,)),
    "spread-regression": _tuned(f"{_CALIBRATING}.held_out", fewest_horizons_to_regress=np.inf),
}
OFF: dict[str, Switch] = OF_PATHS | {
    "calendar": _set("fitting.stages.Adjusted.choose", lambda raw, _: Adjusted(raw)),
    "finalists": partial(patch.object, Auto, "finalists", lambda _: []),
    **{name: _candidate(name) for name in dict.fromkeys(m.name for m in _CANDIDATES(Auto()))},
}

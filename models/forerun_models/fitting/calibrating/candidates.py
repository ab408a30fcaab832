"""The sources of analogues that a fit tries. They were tuned on the benchmarks' training rows."""

from itertools import product
from typing import get_args

from forerun_models.base.tuning import TUNING
from forerun_models.fitting.calibrating.held_out import HeldOut
from forerun_models.paths.features import Feature
from forerun_models.paths.sources import Anchor, PathSource

Features = tuple[Feature, ...]

_OF_STATE: list[Features] = [
    (),
    ("level",),
    ("level", "move"),
    ("level", "since"),
    ("level", "age"),
]
_OF_CYCLE: list[Features] = [("cycle", "level"), ("cycle", "level", "move")]
# Each of these is tried beside the phase of the cycle, and beside the time of day.
_BESIDE_PHASE: list[Features] = [(), ("level",), ("age",), ("level", "age")]


def analogue_sources(held_out: HeldOut, effort: float) -> list[PathSource]:
    """There are none beside other signals, because analogues would ignore a plan for those."""
    scales = held_out.scales
    if held_out.has_signals:
        return []
    phases: list[Features] = [("phase",)] if scales.period not in (1, scales.day) else []
    has_clock = scales.day > 1 and held_out.later.origins.histories[0].clock
    if scales.day > 1:
        phases.append(("time_of_day",) if has_clock else ("day_phase",))
    sets = _OF_STATE + [phase + rest for phase, rest in product(phases, _BESIDE_PHASE)]
    if has_clock:
        sets += [("time_of_day", "day_off", *rest) for rest in _BESIDE_PHASE[:3]]
    if scales.period > 1:
        sets += _OF_CYCLE
    counts = TUNING.neighbours if effort == 1 else TUNING.quick_neighbours
    return [
        PathSource(of="analogues", features=features, neighbours=count, anchor=anchor)
        for features, count, anchor in product(sets, counts, get_args(Anchor))
    ]

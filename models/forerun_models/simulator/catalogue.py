"""How the parts are put together, and how often each is used.

These weights are what the drift network believes about telemetry. They are judgements: most series
are undramatic, a trend more often lasts than not, and anything may change without notice.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from forerun_models.base.arrays import Floats
from forerun_models.simulator import cycles, events, sensors, trends, wandering
from forerun_models.simulator.chance import Part, happens, log_uniform, one_of, sign, weighted


def steady(rng: Generator, steps: int) -> Floats:
    return np.zeros(steps)


# The part that a series mostly follows.
MAIN: dict[Part, float] = {
    steady: 18,
    wandering.wobble: 10,
    wandering.walk: 9,
    wandering.wandering_slope: 4,
    trends.line: 7,
    trends.steady_use: 6,
    trends.changing_pace: 4,
    trends.changing_direction: 2,
    trends.growth: 7,
    trends.settling: 12,
    trends.first_fill: 2,
    trends.runaway: 2,
    events.cleaned_up: 4,
    events.sawtooth: 15,
    events.moving_sawtooth: 6,
    events.level_shifts: 4,
    events.short_ramps: 6,
    events.bursts: 3,
    events.surges: 4,
    events.switching: 4,
    cycles.seasons: 5,
}
# Parts that are added to it, smaller or larger.
ADDED: dict[Part, float] = {
    wandering.wobble: 12,
    wandering.walk: 8,
    wandering.wandering_slope: 3,
    trends.line: 8,
    trends.changing_pace: 2,
    trends.settling: 3,
    trends.first_fill: 3,
    trends.runaway: 3,
    events.level_shifts: 10,
    events.short_ramps: 19,
    events.bursts: 10,
    events.surges: 3,
    events.sawtooth: 4,
    events.spikes: 10,
    cycles.seasons: 4,
}
# The odds of each number of added parts.
_ADDED_COUNTS = {0: 38.0, 1: 37.0, 2: 18.0, 3: 7.0}
# The odds of each effect of the sensor, and of each fault.
_EFFECTS = {sensors.bounded: 0.08, sensors.notched: 0.12, sensors.in_another_unit: 0.006}
_FAULTS = {
    sensors.with_frozen_spells: 0.04,
    sensors.with_error_codes: 0.02,
    sensors.with_gaps: 0.2,
}
# The odds that a series is of a part that wears, that the forecast is then told so, and that the
# part has replaced an earlier one.
_WEARS, _TOLD, _REPLACED = 0.19, 0.65, 0.15
# The odds of a daily cycle, and that a series becomes another one at some step.
_DAILY, _BECOMES_ANOTHER = 0.25, 0.16
# The share of a series that has passed at the first forecast. The rest is over four times as long.
FIRST_FORECAST = 0.18


@dataclass(frozen=True)
class Series:
    """`readings` are the `truth` with the sensor's faults, and NaN in gaps.

    `day` is the steps in a day, or 1 for no daily cycle. `wears` is what a user would have said.
    Forecasts are asked for in the first `in_service` steps.
    """

    truth: Floats
    readings: Floats
    parts: tuple[str, ...]
    day: int
    wears: bool
    in_service: int


def simulate(rng: Generator, steps: int) -> Series:
    names: list[str] = []
    life, wears, day, size = steps, False, 1, 0.02
    if happens(rng, _WEARS):
        wears = happens(rng, _TOLD)
        truth, life = _wearing(rng, steps, names)
    else:
        truth, size = _ordinary(rng, steps, names)
        if happens(rng, _BECOMES_ANOTHER):
            truth = _changed(rng, truth, size, names)
    if happens(rng, _DAILY / 3 if life != steps else _DAILY):
        day = one_of(rng, 4, 8, 12, 24, 24, 24, 48, 96, 144, 288)
        truth = truth + _daily(rng, steps, day, size, names)
    for effect, odds in _EFFECTS.items():
        if happens(rng, odds) and not (wears and effect is not sensors.notched):
            truth = effect(rng, truth)
            names.append(effect.__name__)
    readings = truth = sign(rng) * truth
    for fault, odds in _FAULTS.items():
        if happens(rng, odds):
            readings = fault(rng, readings)
            names.append(fault.__name__)
    return Series(truth, readings, tuple(names), day, wears, min(life, steps))


def _ordinary(rng: Generator, steps: int, names: list[str]) -> tuple[Floats, float]:
    """A series, and about how far it usually moves."""
    main = weighted(rng, MAIN)
    names.append(main.__name__)
    values, noise = main(rng, steps), log_uniform(rng, 0.001, 0.6)
    for _ in range(weighted(rng, _ADDED_COUNTS)):
        added = weighted(rng, ADDED)
        names.append(added.__name__)
        values = values + sign(rng) * log_uniform(rng, 0.02, 2) * added(rng, steps)
    if main is steady or happens(rng, 0.85):
        # Some noise is a share of the reading.
        share = 0.2 + np.abs(values) if happens(rng, 0.15) else 1
        values = values + noise * share * wandering.noise(rng, steps)
    return values, 4 * noise if main is steady else 1


def _changed(rng: Generator, values: Floats, size: float, names: list[str]) -> Floats:
    """From some step on, the machine does other work. It may jump then."""
    names.append("then")
    start = rng.integers(1, len(values))
    later, own_size = _ordinary(rng, len(values), names)
    later = sign(rng) * log_uniform(rng, 0.2, 4) * size / own_size * (later - later[0])
    jump = size * rng.normal() * happens(rng, 0.4)
    return np.append(values[:start], values[start] + jump + later[: len(values) - start])


def _daily(rng: Generator, steps: int, day: int, size: float, names: list[str]) -> Floats:
    """The reading follows the day, or its rate of rise does."""
    names.append("daily")
    cycle = cycles.daily(rng, steps, day)
    if happens(rng, 0.15):
        cycle = (cycle * rng.gamma(10, 0.1, steps)).cumsum() * 12 / steps
    return size * log_uniform(rng, 0.03, 8) * cycle


def _wearing(rng: Generator, steps: int, names: list[str]) -> tuple[Floats, int]:
    """A series, and the step at which its part fails.

    No part is replaced after the first forecast, since a user asks how long this one will last.
    """
    names.append("wear")
    life = int(steps * log_uniform(rng, 0.22, 1.5))
    worn = trends.wear(rng, steps, life)
    if happens(rng, _REPLACED):
        names.append("replaced")
        fitted = int(steps * rng.uniform(0.03, FIRST_FORECAST))
        life = int(fitted * log_uniform(rng, 0.8, 5)) + 8
        worn = trends.wear(rng, steps, life)
        # The earlier part was of the same make, and lasted about as long.
        earlier = np.interp(np.arange(fitted) * rng.lognormal(0, 0.25), np.arange(steps), worn)
        worn, life = np.append(earlier, worn[:-fitted]), fitted + life
    # A worn part often runs more roughly.
    roughness = 1 + one_of(rng, 0, log_uniform(rng, 1, 30)) * worn.clip(0, 3)
    noise = log_uniform(rng, 0.001, 0.2) / np.sqrt(roughness[min(life, steps - 1)])
    values = worn + noise * roughness * wandering.noise(rng, steps)
    for part, odds in {
        wandering.wobble: 0.4,
        events.surges: 0.3,
        events.spikes: 0.15,
        events.level_shifts: 0.1,
    }.items():
        if happens(rng, odds):
            names.append(part.__name__)
            values += sign(rng) * log_uniform(rng, 0.004, 0.08) * part(rng, steps)
    return values, life

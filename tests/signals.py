"""Made-up readings."""

from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2026, 1, 1, tzinfo=UTC)


def wave(count, period=24, noise=0.2, seed=0):
    """A cycle of amplitude 5 around 20."""
    clean = 20 + 5 * np.sin(2 * np.pi * np.arange(count) / period)
    return clean + np.random.default_rng(seed).normal(0, noise, count)


def stamp(moment):
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def stamps(count, step=timedelta(hours=1), start=START):
    return [stamp(start + index * step) for index in range(count)]


def counter(count, rate=50, resets=(), seed=0):
    """A running total that restarts from zero at each of `resets`."""
    rises = rate * np.random.default_rng(seed).uniform(0.5, 1.5, count)
    return np.concatenate([part.cumsum() for part in np.split(rises, resets)])


def vane(count, seed=0):
    """Degrees that wander about north, where they wrap."""
    gusts = np.random.default_rng(seed).normal(0, 6, count)
    return np.convolve(gusts, 0.9 ** np.arange(60))[:count] % 360


def kettle(hours, seed=0):
    """The seconds and values of a plug that reports 2,000 W for two minutes an hour, then 5 W."""
    rng = np.random.default_rng(seed)
    starts = 3_600 * np.arange(hours) + rng.integers(0, 3_000, hours)
    power = np.append(rng.normal(2_000, 20, (hours, 12)), np.full((hours, 1), 5), axis=1)
    return (starts[:, None] + 10 * np.arange(13)).ravel(), power.ravel()


def weekly_fleet(count, days, seed=0):
    """Hourly loads, each with its own shape of day, that fall to a third at weekends."""
    rng, hours, fleet = np.random.default_rng(seed), np.arange(24 * days), {}
    for number in range(count):
        level = np.where((hours // 24 + rng.integers(7)) % 7 < 5, 1, 0.3)
        fleet[f"s{number}"] = level * rng.uniform(5, 15, 24)[hours % 24] + rng.normal(
            0, 0.3, len(hours)
        )
    return fleet

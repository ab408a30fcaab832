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

"""What the networks read: a delay embedding of the signal and of each wavelet band.

Channel 0 is the signal, and the bands follow. A channel's inputs are its values less the window's
level, if it carries the level, divided by its spread. Without a linear path the level is 0 and each
spread is 1, which leaves the paper's plain embedding.
"""

from dataclasses import dataclass

import numpy as np

from forerun_models.base.arrays import Floats, Weights


def apply_filter(cells: Floats, taps: Floats, times: int) -> Floats:
    """`taps` over the windows that end at each of the last `times` cells, (sequences, times)."""
    recent = cells[:, -(times + len(taps) - 1) :]
    # All sequences are filtered as one long row, which is one call. The results that straddle two
    # sequences are then dropped.
    flat = np.correlate(np.append(recent, np.zeros(len(taps) - 1, recent.dtype)), taps)
    return flat.reshape(recent.shape)[:, :times]


@dataclass(frozen=True)
class Embedding:
    """`inputs` values of each channel, `delay` steps apart, for stretches that are fully known."""

    weights: Weights
    inputs: int
    delay: int

    @property
    def reach(self) -> int:
        """Steps from the oldest input to the newest."""
        return (self.inputs - 1) * self.delay

    def channels(self, cells: Floats, times: int) -> Floats:
        """(channels, sequences, time), as far back as the last `times` embeddings reach."""
        length = times + self.reach
        bands = [apply_filter(cells, taps, length) for taps in self.weights["filters"]]
        return np.stack([cells[:, -length:], *bands])

    def levels(self, cells: Floats, times: int) -> Floats:
        """The level at each of the last `times` cells, (sequences, times)."""
        return apply_filter(cells, self.weights["level"], times)

    def embed(self, channels: Floats, levels: Floats) -> Floats:
        """The networks' inputs, (channels, time, sequences, inputs)."""
        cells = np.arange(levels.shape[1])[:, None] + np.arange(self.inputs) * self.delay
        carried = self.weights["carries_level"][:, None, None, None] * levels[..., None]
        spreads = self.weights["spreads"][:, None, None, None]
        embedded: Floats = (channels[:, :, cells] - carried) / spreads
        return embedded.transpose(0, 2, 1, 3)


class DelayLines:
    """The same embedding in closed loop, where each step adds one value to each channel."""

    def __init__(self, embedding: Embedding, channels: Floats, context: int, horizon: int) -> None:
        """`channels` is (channels, sequences, time), and ends at the origin."""
        weights, reach = embedding.weights, embedding.reach
        count, sequences, _ = channels.shape
        spreads = weights["spreads"]
        self._embedding, self._carried = embedding, weights["carries_level"] / spreads
        # The channels, the level and the linear path are all linear in the window. They are the
        # columns of one matrix, in that order, so that a step costs one product.
        self._filters = np.zeros((context, count + 2), channels.dtype)
        columns = [[1.0], *weights["filters"], weights["level"], weights["path"]]
        for column, taps in enumerate(columns):
            self._filters[-len(taps) :, column] = taps
        self._filters[:, :count] /= spreads
        self._lines = np.empty((sequences, count, reach + horizon + 1), channels.dtype)
        self._lines[..., :reach] = channels[..., -reach - 1 : -1].swapaxes(0, 1) / spreads[:, None]
        self._now, self._level = reach, np.zeros((sequences, count))
        self._next_bands: Floats | None = None

    def advance(self, windows: Floats) -> tuple[Floats, Floats]:
        """Take in the newest cell of `windows`. Returns the networks' inputs, (sequences, channels,
        inputs), and the linear path's forecast, (sequences, 1)."""
        embedding, now = self._embedding, self._now
        filtered = windows @ self._filters
        self._lines[..., now] = filtered[:, :-2]
        if self._next_bands is not None:
            self._lines[:, 1:, now] = self._next_bands
        self._now, self._level = now + 1, filtered[:, -2:-1] * self._carried
        delayed = self._lines[..., now - embedding.reach : now + 1 : embedding.delay]
        return delayed - self._level[..., None], filtered[:, -1:] + embedding.weights["path_offset"]

    def feed_bands(self, outputs: Floats) -> None:
        """At the next step, use the band networks' `outputs` in place of the window's bands."""
        self._next_bands = outputs + self._level[:, 1:]

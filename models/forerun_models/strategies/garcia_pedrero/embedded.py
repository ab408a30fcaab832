"""A fully recurrent layer on a delay embedding, perhaps with a small one on each band under it.

Channel 0 is the signal, and the bands follow. With a linear path, each channel is taken from the
window's level and scaled, and the output is what the path misses. Without one, it is a tanh.
"""

from itertools import count
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Bools, Floats, Ints, Weights, rms, runs_of, thin
from forerun_models.base.budget import Budget
from forerun_models.base.options import FitOptions
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import FilterState, Shapes
from forerun_models.learning.kalman_trained import KalmanTrained
from forerun_models.learning.network import Restart
from forerun_models.strategies.garcia_pedrero import recurrent
from forerun_models.transforms.examples import Examples

Units = Annotated[int, Field(ge=1, le=40)]
_NEWEST_CELLS = 20_000


class EmbeddedRecurrent(KalmanTrained):
    """Trained by RTRL with an extended Kalman filter. As it stands it has no bands."""

    state_key = "top"

    units: Units = Field(8, description="Units in the fully recurrent layer.")
    inputs: int = Field(5, ge=1, le=32, description="Values in the delay embedding.")
    delay: int | None = Field(
        None, ge=1, le=256, description="Steps between them. Empty: chosen from the horizon."
    )
    warm_up: int = Field(24, ge=1, le=512, description="Steps run to set the state of the layers.")

    def subnets(self) -> tuple[int, ...]:
        """Units in each band's network."""
        return ()

    def filter_length(self) -> int:
        return 1

    def choose_bands(self, data: Examples) -> tuple[Self, Floats, Floats]:
        """The method, a causal filter for each band, and 1 for each band that carries the level."""
        return self, np.empty((0, 1)), np.empty(0)

    def learn_band(
        self, band: int, inputs: Floats, targets: Floats, starts: Bools, restart: Restart
    ) -> Floats:
        raise NotImplementedError

    def bands_feed_themselves(self) -> bool:
        return False

    def most_weights(self) -> int:
        units = max([self.units, *self.subnets()])
        return recurrent.weight_count(units, self.inputs + len(self.subnets()))

    def context(self) -> int:
        return max(self.lags or 1, self._reach() + self.filter_length()) + self.warm_up - 1

    def _reach(self) -> int:
        """How far back the oldest value of the embedding lies."""
        return (self.inputs - 1) * (self.delay or 1)

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge

        method, filters, level_bands = self.choose_bands(data)
        reach = min(data.horizon, data.most_lags()) // 2
        delay = self.delay or int(np.clip(reach // self.inputs, 1, 256))
        carries_level = np.append(1.0, level_bands)
        path, offset, level = np.zeros(1), 0.0, np.zeros(1)
        spreads, gain = np.ones(len(carries_level)), 1.0
        if self.linear_path:
            design = ridge.choose_design(data, budget, self.lags)
            path, offset = ridge.fit_iterated(data, design)
            level = np.full(design.span, 1 / design.span) if design.span else level
            origins = thin(data.origins(len(path)), 2_000)
            windows = data.windows(origins, max(filters.shape[1], len(path), self.inputs * delay))
            levels = windows[:, -len(level) :] @ level
            bands = windows[:, -filters.shape[1] :] @ filters.T
            channels = np.column_stack([windows[:, -self.inputs * delay], bands])
            spreads = np.array([rms(c) for c in (channels - np.outer(levels, carries_level)).T])
            spreads = 2 * np.maximum(spreads, carries_level * spreads[0]) + 1e-9
            gain = rms(data.targets(origins, 1)[:, 0] - windows[:, -len(path) :] @ path - offset)
        return method.model_copy(update={"lags": len(path), "delay": delay}), {
            "filters": filters,
            "level": level,
            "carries_level": carries_level,
            "spreads": spreads,
            "path": path,
            "path_offset": np.array([offset]),
            "gain": np.array([gain]),
        }

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        embedded, targets, starts = self.sequences(fixed, data, restart.origins)
        weights = dict(fixed)
        for band in range(len(self.subnets())):
            weights[f"band_{band}"] = self.learn_band(
                band, embedded[band + 1], targets[band + 1], starts, restart
            )
        inputs = self._top_inputs(weights, embedded, starts)
        w = recurrent.initialise(self.units, inputs.shape[1], restart.rng, self.linear_path)
        trainer = Trainer(w, self.units, not self.linear_path, self.process_noise)
        noise = self.noise_at(0)
        for epoch in count():
            state = FilterState(trainer.covariance(), np.array([noise]))
            if not restart.end_epoch({**weights, "top": w}, state):
                return
            noise = self.noise_at(epoch)
            trainer.epoch(inputs, targets[0], starts, noise, restart.budget)

    def continue_training(
        self, weights: Weights, state: FilterState, data: Examples, origins: Ints
    ) -> tuple[Weights, FilterState]:
        """The bands' networks stay as they are, since the top layer has learned their ways."""
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        embedded, targets, starts = self.sequences(weights, data, origins)
        w, inputs = weights["top"].copy(), self._top_inputs(weights, embedded, starts)
        trainer = Trainer(w, self.units, not self.linear_path, self.process_noise, state.covariance)
        trainer.epoch(inputs, targets[0], starts, state.noise[0], Budget.start(FitOptions()))
        return {**weights, "top": w}, FilterState(trainer.covariance(), state.noise)

    def _top_inputs(self, weights: Weights, embedded: Floats, starts: Bools) -> Floats:
        """The signal's embedding, and each band network's output."""
        columns = [embedded[0]]
        for band, units in enumerate(self.subnets()):
            outputs = [
                recurrent.outputs_of(weights[f"band_{band}"], units, not self.linear_path, run)
                for run in np.split(embedded[band + 1], np.flatnonzero(starts)[1:])
            ]
            columns.append(np.concatenate(outputs))
        return np.column_stack(columns)

    def sequences(
        self, fixed: Weights, data: Examples, origins: Ints
    ) -> tuple[Floats, Floats, Bools]:
        """Inputs (channels, time, inputs), next values (channels, time), and where runs start."""
        taught = np.zeros(len(data.filled), dtype=np.bool_)
        taught[origins] = True
        lead, newest = self.context() - self.warm_up, np.sort(origins[-_NEWEST_CELLS:])
        pieces = []
        # Each series of a fleet is a stream of its own, and one filter learns from them all.
        for a, b in zip(*runs_of(~np.isnan(data.filled)), strict=True):
            own = newest[newest.searchsorted(a) : newest.searchsorted(b - 1)]
            if not len(own):
                continue
            first, b = max(a, own[0] - self.warm_up), own[-1] + 2
            times = b - first
            head = data.windows(np.array([first]), lead + 1)
            cells = np.append(head, data.filled[first + 1 : b])[None]
            channels = self._channels(fixed, cells, times)
            levels = _filter(cells, fixed["level"], times)
            embedded = self._embed(fixed, channels, levels)[:, :-1, 0]
            ahead = channels[:, 0, 1 - times :] - np.outer(fixed["carries_level"], levels[0, :-1])
            ahead /= fixed["spreads"][:, None]
            path = _filter(cells, fixed["path"], times)[0, :-1] + fixed["path_offset"]
            ahead[0] = (data.observed[first + 1 : b] - path) / fixed["gain"]
            ahead[:, np.isnan(ahead[0]) | ~taught[first : b - 1]] = np.nan
            pieces.append((embedded, ahead, np.arange(times - 1) == 0))
        inputs, targets, starts = zip(*pieces, strict=True)
        return (
            np.ascontiguousarray(np.concatenate(inputs, axis=1)),
            np.ascontiguousarray(np.concatenate(targets, axis=1)),
            np.concatenate(starts),
        )

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        bands, lags = len(self.subnets()), self.lags or 1
        found: Shapes = {"filters": (bands, self.filter_length()), "level": (range(1, lags + 1),)}
        found |= dict.fromkeys(("carries_level", "spreads"), (bands + 1,))
        for band, units in enumerate(self.subnets()):
            found[f"band_{band}"] = (recurrent.weight_count(units, self.inputs),)
        found["top"] = (recurrent.weight_count(self.units, self.inputs + bands),)
        return found | {"path": (lags,), "path_offset": (1,), "gain": (1,)}

    def _channels(self, weights: Weights, cells: Floats, times: int) -> Floats:
        """(channels, sequences, time), as far back as `times` embeddings reach."""
        length = times + self._reach()
        bands = [_filter(cells, taps, length) for taps in weights["filters"]]
        return np.stack([cells[:, -length:], *bands])

    def _embed(self, weights: Weights, channels: Floats, levels: Floats) -> Floats:
        """Network inputs, (channels, time, sequences, inputs), from `levels` (sequences, time)."""
        cells = np.arange(levels.shape[1])[:, None] + np.arange(self.inputs) * (self.delay or 1)
        carried = weights["carries_level"][:, None, None, None] * levels[..., None]
        embedded: Floats = (channels[:, :, cells] - carried) / weights["spreads"][
            :, None, None, None
        ]
        return embedded.transpose(0, 2, 1, 3)

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        tanh_output, (rows, context), count = (
            not self.linear_path,
            windows.shape,
            len(self.subnets()),
        )
        layers = [(weights[f"band_{band}"], units) for band, units in enumerate(self.subnets())]
        subnets = recurrent.Layers(layers, self.inputs, tanh_output, rows)
        top = recurrent.Layers(
            [(weights["top"], self.units)], self.inputs + count, tanh_output, rows
        )
        channels = self._channels(weights, windows, self.warm_up)
        levels = _filter(windows, weights["level"], self.warm_up)
        embedded = np.concatenate(self._embed(weights, channels, levels), axis=2)[:-1]
        signal, bands = embedded[..., : self.inputs], embedded[..., self.inputs :]
        top.run(np.concatenate([signal, subnets.run(bands)], axis=2))

        # One product a step gives each channel's newest value, then the level, then the path.
        views = np.zeros((context, count + 3))
        for column, taps in enumerate(
            [[1.0], *weights["filters"], weights["level"], weights["path"]]
        ):
            views[-len(taps) :, column] = taps
        spreads, carried = weights["spreads"], weights["carries_level"] / weights["spreads"]
        views[:, : count + 1] /= spreads
        history = np.empty((rows, count + 1, self._reach() + horizon + 1))
        now, gain, offset = self._reach(), weights["gain"], weights["path_offset"]
        history[..., :now] = channels[..., -now - 1 : -1].swapaxes(0, 1) / spreads[:, None]
        own: Floats | None = None

        def next_step(cells: Floats) -> Floats:
            nonlocal now, own
            seen = cells @ views
            history[..., now], level = seen[:, :-2], seen[:, -2:-1] * carried
            if own is not None:
                history[:, 1:, now] = own
            inputs = history[..., now - self._reach() : now + 1 : self.delay] - level[..., None]
            signal, now = inputs[:, 0], now + 1
            if count:
                predicted = subnets.step(inputs[:, 1:].reshape(rows, -1))
                own = predicted + level[:, 1:] if self.bands_feed_themselves() else None
                signal = np.concatenate([signal, predicted], axis=1)
            value: Floats = seen[:, -1:] + offset + gain * top.step(signal)
            return value

        return feed_back(next_step, windows, horizon, correct)


def _filter(cells: Floats, taps: Floats, times: int) -> Floats:
    """`taps` over the windows that end at each of the last `times` cells, (sequences, times)."""
    recent = cells[:, -(times + len(taps) - 1) :]
    # As one long row. Results that straddle two sequences are computed, and then left out.
    flat = np.correlate(np.append(recent, np.zeros(len(taps) - 1)), taps)
    return flat.reshape(recent.shape)[:, :times]

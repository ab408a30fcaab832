"""Garcia-Pedrero and Gomez-Gil, "Time series forecasting using recurrent neural networks and
wavelet reconstructed signals" (section II C)."""

from itertools import count
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from forerun_models.arrays import Floats, Weights, rms, runs_of, thin
from forerun_models.effort import Effort
from forerun_models.examples import Examples
from forerun_models.learning import recurrent
from forerun_models.learning.filtered import KalmanTrained
from forerun_models.learning.network import Lesson
from forerun_models.limits import MAX_SCALED

Units = Annotated[int, Field(ge=1, le=40)]
_LEVELS = 3
_NEWEST_CELLS = 20_000


class WaveletHcnn(KalmanTrained):
    """A small recurrent network for each wavelet band and one over them, trained by RTRL-EKF."""

    name = "wavelet_hcnn"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            "linear_path": False,
            "scaling": "symmetric",
            "delay": 1,
            "band_units": [11, 8, 4],
            "units": 10,
            "band_epochs": 500,
            "band_feedback": "own",
            "measurement_noise": 10.0,
            "noise_decay": 1.0,
            "epochs": 50,
            "patience": 50,
        },
    }

    wavelet: Literal["haar", "db2", "db4", "db6", "db8", "db10", "sym4", "sym8"] = Field(
        "db10", description="The wavelet of the three-level decomposition."
    )
    wavelet_window: int | None = Field(
        None, ge=8, le=512, multiple_of=8, description="Steps decomposed. Empty: up to 160."
    )
    inputs: int = Field(5, ge=1, le=32, description="Values in the delay embedding.")
    delay: int | None = Field(
        None, ge=1, le=256, description="Steps between them. Empty: chosen from the horizon."
    )
    band_units: tuple[Units, Units, Units] = Field(
        (6, 4, 4), description="Units in each band's network, the slowest band first."
    )
    units: Units = Field(8, description="Units in the layer over the bands.")
    band_epochs: int = Field(4, ge=1, le=10_000, description="Epochs for each band's network.")
    band_feedback: Literal["own", "forecast"] = Field(
        "forecast",
        description="In closed loop a band's network is fed its `own` output, or that band of the "
        "whole model's `forecast`.",
    )
    warm_up: int = Field(24, ge=1, le=512, description="Steps run to set the state of the layers.")

    def most_weights(self) -> int:
        return recurrent.weight_count(max(self.units, *self.band_units), self.inputs + 3)

    def context(self) -> int:
        longest_filter = max(self.lags or 1, self._reach() + (self.wavelet_window or 8))
        return longest_filter + self.warm_up - 1

    def _reach(self) -> int:
        """How far back the oldest value of the embedding lies."""
        return (self.inputs - 1) * (self.delay or 1)

    def prepare(self, data: Examples, effort: Effort) -> tuple[Self, Weights]:
        from forerun_models.learning import ridge
        from forerun_models.learning.wavelets import edge_filters

        room = data.most_lags()
        length = self.wavelet_window or int(np.clip(room // 16 * 8, 8, 160))
        delay = self.delay or int(np.clip(min(data.horizon, room) // (2 * self.inputs), 1, 256))
        path, offset, span = np.zeros(1), 0.0, 0
        if self.linear_path:
            design = ridge.choose_design(data, effort, self.lags)
            (path, offset), span = ridge.fit_iterated(data, design), design.span
        origins = thin(data.origins(len(path)), 2_000)
        level = np.full(span, 1 / span) if span else np.zeros(1)
        windows = data.windows(origins, max(length, len(path)))
        levels = windows[:, -len(level) :] @ level
        filters = edge_filters(self.wavelet, _LEVELS, length)
        bands = windows[:, -length:] @ filters.T
        # The three bands whose sum is nearest the signal are those without the weakest.
        kept = np.delete(np.arange(_LEVELS + 1), np.argmin(np.square(bands).mean(axis=0)))
        # Channel 0 is the signal itself. Only it and the approximation carry the level.
        carries_level = np.append(1.0, kept == 0)
        channels = np.column_stack([windows[:, -1], bands[:, kept]])
        spreads, gain = np.ones(4), 1.0
        if self.linear_path:
            spreads = np.array([rms(c) for c in (channels - np.outer(levels, carries_level)).T])
            before = data.windows(origins, self.inputs * delay)[:, 0]
            spreads[0] = rms(before - levels)
            spreads = np.maximum(spreads, carries_level * spreads[0]) * 2 + 1e-9
            gain = rms(data.targets(origins, 1)[:, 0] - windows[:, -len(path) :] @ path - offset)
        found = {"lags": len(path), "wavelet_window": length, "delay": delay}
        return self.model_copy(update=found), {
            "filters": filters[kept],
            "level": level,
            "carries_level": carries_level,
            "spreads": spreads,
            "path": path,
            "path_offset": np.array([offset]),
            "gain": np.array([gain]),
        }

    def learn(self, fixed: Weights, data: Examples, lesson: Lesson) -> None:
        from forerun_models.learning.rtrl import Trainer

        embedded, targets, starts = self._sequences(fixed, data, lesson)
        squash, weights, outputs = not self.linear_path, dict(fixed), []
        for band, units in enumerate(self.band_units):
            w = recurrent.first_weights(units, self.inputs, lesson.rng, silent=False)
            trainer = Trainer(w, units, squash, self.process_noise)
            effort = lesson.effort.part(band / 6, (band + 1) / 6)
            for epoch in range(self.band_epochs):
                noise = self.noise_at(epoch) if squash else 1.0
                trainer.epoch(embedded[band + 1], targets[band + 1], starts, noise, effort)
                if effort.expired():
                    break
            weights[f"band_{band}"] = w
            outputs.append(trainer.outputs(embedded[band + 1], starts))
        inputs = np.column_stack([embedded[0], *outputs])
        w = recurrent.first_weights(self.units, inputs.shape[1], lesson.rng, self.linear_path)
        trainer = Trainer(w, self.units, squash, self.process_noise)
        for epoch in count():
            if not lesson.offer({**weights, "top": w}):
                return
            trainer.epoch(inputs, targets[0], starts, self.noise_at(epoch), lesson.effort)

    def _sequences(self, fixed: Weights, data: Examples, lesson: Lesson) -> tuple[Any, Any, Any]:
        """The channels' inputs (4, time, inputs), next values (4, time), and where runs start."""
        taught = np.zeros(len(data.filled), dtype=np.bool_)
        taught[lesson.origins] = True
        end = int(lesson.origins[-1]) + 2
        begin = int(lesson.origins[-_NEWEST_CELLS:][0])
        lead = self.context() - self.warm_up
        pieces = []
        for a, b in zip(*runs_of(~np.isnan(data.filled[:end])), strict=True):
            first = max(a, begin - self.warm_up)
            if b - first < 2:
                continue
            cells = np.append(data.windows(np.array([first]), lead + 1), data.filled[first + 1 : b])
            times = b - first
            channels = self._channels(fixed, cells[None], times)
            levels = _filter(cells[None], fixed["level"], times)
            embedded = self._embed(fixed, channels, levels)[:, :-1, 0]
            ahead = channels[:, 0, 1 - times :] - np.outer(fixed["carries_level"], levels[0, :-1])
            ahead /= fixed["spreads"][:, None]
            path = _filter(cells[None], fixed["path"], times)[0, :-1] + fixed["path_offset"]
            ahead[0] = (data.observed[first + 1 : b] - path) / fixed["gain"]
            ahead[:, np.isnan(ahead[0]) | ~taught[first : b - 1]] = np.nan
            pieces.append((embedded, ahead, np.arange(times - 1) == 0))
        inputs, targets, starts = zip(*pieces, strict=True)
        return (
            np.ascontiguousarray(np.concatenate(inputs, axis=1)),
            np.ascontiguousarray(np.concatenate(targets, axis=1)),
            np.concatenate(starts),
        )

    def _channels(self, weights: Weights, cells: Floats, times: int) -> Floats:
        """The signal and its bands, (4, sequences, time), as far as `times` embeddings reach."""
        length = times + self._reach()
        bands = [_filter(cells, taps, length) for taps in weights["filters"]]
        return np.stack([cells[:, -length:], *bands])

    def _embed(self, weights: Weights, channels: Floats, levels: Floats) -> Floats:
        """Network inputs, (4, time, sequences, inputs), from `levels` (sequences, time)."""
        taps = sliding_window_view(channels, self._reach() + 1, axis=2)[..., :: self.delay]
        centred = taps - weights["carries_level"][:, None, None, None] * levels[..., None]
        embedded: Floats = centred / weights["spreads"][:, None, None, None]
        return embedded.transpose(0, 2, 1, 3)

    def predict(self, weights: Weights, windows: Floats, horizon: int) -> Floats:
        squash, (rows, context) = not self.linear_path, windows.shape
        subnets = [
            recurrent.Layer(weights[f"band_{band}"], units, squash, rows)
            for band, units in enumerate(self.band_units)
        ]
        top = recurrent.Layer(weights["top"], self.units, squash, rows)
        path, filters, level = weights["path"], weights["filters"], weights["level"]
        cells = np.concatenate([windows, np.empty((rows, horizon))], axis=1)
        channels = self._channels(weights, windows, self.warm_up)
        levels = _filter(windows, level, self.warm_up)
        for now in range(context, context + horizon):
            embedded = self._embed(weights, channels, levels)
            bands = np.stack([net.run(x) for net, x in zip(subnets, embedded[1:], strict=True)], 2)
            output = top.run(np.concatenate([embedded[0], bands], axis=2))[-1]
            linear = cells[:, now - len(path) : now] @ path + weights["path_offset"]
            cells[:, now] = (linear + weights["gain"] * output).clip(-MAX_SCALED, MAX_SCALED)
            if self.band_feedback == "own":
                fed = bands[-1] * weights["spreads"][1:]
                fed += levels[:, -1:] * weights["carries_level"][1:]
            else:
                fed = cells[:, now + 1 - filters.shape[1] : now + 1] @ filters.T
            newest = np.vstack([cells[:, now], fed.T])[..., None]
            channels = np.concatenate([channels, newest], axis=2)[..., -self._reach() - 1 :]
            levels = cells[:, now + 1 - len(level) : now + 1] @ level[:, None]
        return cells[:, context:]


def _filter(cells: Floats, taps: Floats, times: int) -> Floats:
    """`taps` over the windows that end at each of the last `times` cells, (sequences, times)."""
    views = sliding_window_view(cells[:, -(times + len(taps) - 1) :], len(taps), axis=1)
    filtered: Floats = np.einsum("stk,k->st", views, taps)
    return filtered

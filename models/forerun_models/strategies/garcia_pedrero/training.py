"""The training loop, the closed loop and the `paper` settings that both networks share.

With a linear path the top layer's output is linear, and is added to the path's forecast. Without
one it is the paper's tanh.
"""

from itertools import count
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Bools, Floats, Ints, Weights, rms, runs_of, thin
from forerun_models.base.budget import Budget
from forerun_models.base.options import FitOptions
from forerun_models.learning.blocks import Corrector, feed_back
from forerun_models.learning.contract import FilterState, Shapes
from forerun_models.learning.kalman.trained import KalmanTrained
from forerun_models.learning.network import Restart
from forerun_models.series.examples import Examples
from forerun_models.strategies.garcia_pedrero import recurrent
from forerun_models.strategies.garcia_pedrero.architecture import Architecture
from forerun_models.strategies.garcia_pedrero.embedding import DelayLines, Embedding, apply_filter

GARCIA_PEDRERO: dict[str, Any] = {
    # From sections II C and III.
    "linear_path": False,
    "scaling": "symmetric",
    "epochs": 50,
    "patience": None,
    # Guesses, since the paper states neither the delay nor the filter's noise.
    "delay": 1,
    "measurement_noise": 10.0,
    "noise_decay": 1.0,
}

Units = Annotated[int, Field(ge=1, le=40)]
# Training uses only this many of the newest origins. It bounds the time of an epoch.
_MOST_ORIGINS = 20_000
# The spreads and the gain are measured on this many windows. It bounds time.
_SAMPLED_WINDOWS = 2_000


class Sequences(NamedTuple):
    """Unbroken stretches of the training data, end to end.

    `inputs` is (channels, time, inputs). `targets` (channels, time) holds the next values, and NaN
    where nothing is to be learned. `starts` (time,) is true where a stretch begins.
    """

    inputs: Floats
    targets: Floats
    starts: Bools


class EmbeddedRecurrent(KalmanTrained):
    """A fully recurrent top layer on a delay embedding, trained by RTRL-EKF.

    It has no wavelet bands. A subclass adds them by overriding the five methods after the fields.
    """

    state_key = "top"

    units: Units = Field(8, description="Units in the fully recurrent layer.")
    inputs: int = Field(5, ge=1, le=32, description="Values in the delay embedding.")
    delay: int | None = Field(
        None, ge=1, le=256, description="Steps between them. Empty: chosen from the horizon."
    )
    warm_up: int = Field(24, ge=1, le=512, description="Steps run to set the state of the layers.")

    def band_sizes(self) -> tuple[int, ...]:
        """Units in each band's network."""
        return ()

    def filter_length(self) -> int:
        """Cells that a band's filter reads."""
        return 1

    def choose_bands(self, data: Examples) -> tuple[Self, Floats, Floats]:
        """The method, a causal filter for each band, and 1 for each band that carries the level."""
        return self, np.empty((0, 1)), np.empty(0)

    def learn_bands(self, sequences: Sequences, restart: Restart) -> Weights:
        """The trained weights of each band's network, under the keys `band_0`, `band_1`, ..."""
        return {}

    def bands_feed_themselves(self) -> bool:
        """Whether in closed loop a band's network reads its own outputs."""
        return False

    def most_weights(self) -> int:
        units = max([self.units, *self.band_sizes()])
        return recurrent.weight_count(units, self.inputs + len(self.band_sizes()))

    def on_embedding(self, lags: int) -> dict[str, Any]:
        return super().on_embedding(lags) | {"delay": self.delay or 1}

    def context(self) -> int:
        reach = (self.inputs - 1) * (self.delay or 1)
        return max(self.lags or 1, reach + self.filter_length()) + self.warm_up - 1

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        method, filters, level_bands = self.choose_bands(data)
        # By default the embedding spans about half the horizon, which is a guess.
        reach = min(data.horizon, data.most_lags()) // 2
        delay = self.delay or int(np.clip(reach // self.inputs, 1, 256))
        carries_level = np.append(1.0, level_bands)
        fixed = {
            "filters": filters,
            "level": np.zeros(1),
            "carries_level": carries_level,
            "spreads": np.ones(len(carries_level)),
            "path": np.zeros(1),
            "path_offset": np.zeros(1),
            "gain": np.ones(1),
        }
        if self.linear_path:
            fixed |= self._fit_path(fixed, self.inputs * delay, data, budget)
        return method.model_copy(update={"lags": len(fixed["path"]), "delay": delay}), fixed

    def _fit_path(self, fixed: Weights, span: int, data: Examples, budget: Budget) -> Weights:
        """The linear path, its level, and the scales of the inputs and the output.

        The signal's spread is that of its value `span` cells back, about the level.
        """
        from forerun_models.learning import ridge

        filters, carries_level = fixed["filters"], fixed["carries_level"]
        design = ridge.choose_design(data, budget, self.lags, self.fixed_level)
        path, offset = ridge.fit_iterated(data, design)
        level = np.full(design.span, 1 / design.span) if design.span else np.zeros(1)
        origins = thin(data.origins(len(path)), _SAMPLED_WINDOWS)
        windows = data.windows(origins, max(filters.shape[1], len(path), span))
        levels = windows[:, -len(level) :] @ level
        channels = np.column_stack([windows[:, -span], windows[:, -filters.shape[1] :] @ filters.T])
        sizes = np.array([rms(c) for c in (channels - np.outer(levels, carries_level)).T])
        errors = data.targets(origins, 1)[:, 0] - windows[:, -len(path) :] @ path - offset
        return {
            "level": level,
            # Twice the typical size (a guess) keeps most inputs away from the flat ends of tanh.
            "spreads": 2 * np.maximum(sizes, carries_level * sizes[0]) + 1e-9,
            "path": path,
            "path_offset": np.array([offset]),
            "gain": np.array([rms(errors)]),
        }

    def learn(self, fixed: Weights, data: Examples, restart: Restart) -> None:
        """Train the band networks, freeze them, then train the top layer (section II C)."""
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        sequences = self.sequences(fixed, data, restart.origins)
        frozen = {**fixed, **self.learn_bands(sequences, restart)}
        inputs = self._top_inputs(frozen, sequences)
        w = recurrent.initialise(self.units, inputs.shape[1], restart.rng, self.linear_path)
        trainer = Trainer(w, self.units, not self.linear_path, self.process_noise)
        noise = self.noise_at(0)
        for epoch in count():
            state = FilterState(trainer.covariance(), np.array([noise]))
            if not restart.end_epoch({**frozen, "top": w}, state):
                return
            noise = self.noise_at(epoch)
            trainer.epoch(inputs, sequences.targets[0], sequences.starts, noise, restart.budget)

    def continue_training(
        self, weights: Weights, state: FilterState, data: Examples, origins: Ints
    ) -> tuple[Weights, FilterState]:
        """The band networks stay frozen, because the top layer was fitted to their outputs."""
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        sequences, unlimited = self.sequences(weights, data, origins), Budget.start(FitOptions())
        w, inputs = weights["top"].copy(), self._top_inputs(weights, sequences)
        trainer = Trainer(w, self.units, not self.linear_path, self.process_noise, state.covariance)
        trainer.epoch(inputs, sequences.targets[0], sequences.starts, state.noise[0], unlimited)
        return {**weights, "top": w}, FilterState(trainer.covariance(), state.noise)

    def _band_layers(self, weights: Weights) -> list[recurrent.Layer]:
        return [(weights[f"band_{band}"], units) for band, units in enumerate(self.band_sizes())]

    def _top_inputs(self, weights: Weights, sequences: Sequences) -> Floats:
        """The signal's embedding and each band network's output, (time, inputs + bands)."""
        columns = [sequences.inputs[0]]
        for channel, (w, units) in enumerate(self._band_layers(weights), 1):
            stretches = np.split(sequences.inputs[channel], np.flatnonzero(sequences.starts)[1:])
            outputs = [recurrent.outputs_of(w, units, not self.linear_path, s) for s in stretches]
            columns.append(np.concatenate(outputs))
        return np.column_stack(columns)

    def sequences(self, fixed: Weights, data: Examples, origins: Ints) -> Sequences:
        """The stretches that hold `origins`. A long gap or a fleet's next series starts one."""
        is_origin = np.zeros(len(data.filled), dtype=np.bool_)
        is_origin[origins] = True
        newest, stretches = np.sort(origins[-_MOST_ORIGINS:]), []
        for begin, end in zip(*runs_of(~np.isnan(data.filled)), strict=True):
            inside = newest[newest.searchsorted(begin) : newest.searchsorted(end - 1)]
            if len(inside):
                first = max(begin, inside[0] - self.warm_up)
                stretches.append(self._stretch(fixed, data, first, inside[-1] + 2, is_origin))
        inputs, targets, starts = zip(*stretches, strict=True)
        return Sequences(
            np.ascontiguousarray(np.concatenate(inputs, axis=1)),
            np.ascontiguousarray(np.concatenate(targets, axis=1)),
            np.concatenate(starts),
        )

    def _stretch(
        self, fixed: Weights, data: Examples, first: int, end: int, is_origin: Bools
    ) -> Sequences:
        """Cells `first` to `end`, exclusive. The last of them is only a target."""
        embedding, times = Embedding(fixed, self.inputs, self.delay or 1), end - first
        history = data.windows(np.array([first]), self.context() - self.warm_up + 1)
        cells = np.append(history, data.filled[first + 1 : end])[None]
        channels, levels = embedding.channels(cells, times), embedding.levels(cells, times)
        # A band's target is its next value, scaled as its inputs are.
        targets = channels[:, 0, 1 - times :] - np.outer(fixed["carries_level"], levels[0, :-1])
        targets /= fixed["spreads"][:, None]
        # The signal's target is its next reading less the linear path's forecast, if there is one.
        path = apply_filter(cells, fixed["path"], times)[0, :-1] + fixed["path_offset"]
        targets[0] = (data.observed[first + 1 : end] - path) / fixed["gain"]
        targets[:, np.isnan(targets[0]) | ~is_origin[first : end - 1]] = np.nan
        inputs = embedding.embed(channels, levels)[:, :-1, 0]
        return Sequences(inputs, targets, np.arange(times - 1) == 0)

    def shapes(self, weights: Weights, horizon: int) -> Shapes:
        bands, lags = len(self.band_sizes()), self.lags or 1
        found: Shapes = {"filters": (bands, self.filter_length()), "level": (range(1, lags + 1),)}
        found |= dict.fromkeys(("carries_level", "spreads"), (bands + 1,))
        for band, units in enumerate(self.band_sizes()):
            found[f"band_{band}"] = (recurrent.weight_count(units, self.inputs),)
        found["top"] = (recurrent.weight_count(self.units, self.inputs + bands),)
        return found | {"path": (lags,), "path_offset": (1,), "gain": (1,)}

    def predict(
        self, weights: Weights, windows: Floats, horizon: int, correct: Corrector | None = None
    ) -> Floats:
        embedding = Embedding(weights, self.inputs, self.delay or 1)
        channels = embedding.channels(windows, self.warm_up)
        past_inputs = embedding.embed(channels, embedding.levels(windows, self.warm_up))
        bands, top = self._band_layers(weights), (weights["top"], self.units)
        network = Architecture(bands, top, self.inputs, not self.linear_path, len(windows))
        # The inputs at the origin are left for the first step of the closed loop.
        network.warm_up(past_inputs[:, :-1])
        lines = DelayLines(embedding, channels, windows.shape[1], horizon)

        def next_step(cells: Floats) -> Floats:
            inputs, path = lines.advance(cells)
            output, band_outputs = network.step(inputs)
            if self.bands_feed_themselves():
                lines.feed_bands(band_outputs)
            return path + weights["gain"] * output

        return feed_back(next_step, windows, horizon, correct)

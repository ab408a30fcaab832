"""The proposed model (section II C): choosing the wavelet bands, and training their networks."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Floats, Weights, thin
from forerun_models.base.budget import Budget
from forerun_models.learning.network import Restart
from forerun_models.series.examples import Examples
from forerun_models.strategies.garcia_pedrero import recurrent
from forerun_models.strategies.garcia_pedrero.band_errors import closed_loop_error
from forerun_models.strategies.garcia_pedrero.embedding import Embedding
from forerun_models.strategies.garcia_pedrero.training import (
    GARCIA_PEDRERO,
    EmbeddedRecurrent,
    Sequences,
    Units,
)

# Levels of the decomposition (section II B, Fig. 1). They give four bands.
_LEVELS = 3
# By default at most this many cells are decomposed. It is a guess: 8 times db10's 20 taps.
_LONGEST_WINDOW = 160
# The bands are compared on this many windows. It bounds time.
_SAMPLED_WINDOWS = 2_000
# The sizes that are tried for a band's network. They include the paper's 4, 8 and 11.
_TRIED_UNITS = (2, 4, 6, 8, 11)
# Each size trains for at most this many epochs, and is judged on this many windows. The search may
# take this share of the time. They bound time.
_SEARCH_EPOCHS, _JUDGED_WINDOWS, _SEARCH_SHARE = 25, 100, 0.3


class WaveletHcnn(EmbeddedRecurrent):
    """A small recurrent network for each wavelet band and one over them, trained by RTRL-EKF."""

    name = "wavelet_hcnn"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            **GARCIA_PEDRERO,
            # The band sizes are from section IV, and the rest from section II C.
            "units": 10,
            "band_units": [11, 8, 4],
            "band_epochs": 500,
            "band_feedback": "own",
        },
    }

    wavelet: Literal["haar", "db2", "db4", "db6", "db8", "db10", "sym4", "sym8"] = Field(
        "db10", description="The wavelet of the three-level decomposition."
    )
    wavelet_window: int | None = Field(
        None, ge=8, le=512, multiple_of=8, description="Steps decomposed. Empty: up to 160."
    )
    band_units: tuple[Units, Units, Units] | None = Field(
        (6, 4, 4),
        description="Units in each band's network, the slowest band first. Empty: the size that "
        "forecasts its band best over the horizon.",
    )
    band_epochs: int = Field(4, ge=1, le=10_000, description="Epochs for each band's network.")
    band_feedback: Literal["own", "forecast"] = Field(
        "forecast",
        description="In closed loop a band's network is fed its `own` output, or that band of the "
        "whole model's `forecast`.",
    )

    def band_sizes(self) -> tuple[int, ...]:
        return self.band_units or (max(_TRIED_UNITS),) * _LEVELS

    def filter_length(self) -> int:
        return self.wavelet_window or 8

    def bands_feed_themselves(self) -> bool:
        return self.band_feedback == "own"

    def choose_bands(self, data: Examples) -> tuple[Self, Floats, Floats]:
        from forerun_models.strategies.garcia_pedrero.wavelets import edge_filters

        # Half the longest usable window, rounded down to a multiple of 2**_LEVELS.
        length = self.wavelet_window or int(np.clip(data.most_lags() // 16 * 8, 8, _LONGEST_WINDOW))
        filters = edge_filters(self.wavelet, _LEVELS, length)
        bands = data.windows(thin(data.origins(length), _SAMPLED_WINDOWS), length) @ filters.T
        # The paper keeps the three bands whose sum is nearest the signal. The four add up to the
        # signal, so that is the same as dropping the one with the least mean square.
        kept = np.delete(np.arange(_LEVELS + 1), np.argmin(np.square(bands).mean(axis=0)))
        return self.model_copy(update={"wavelet_window": length}), filters[kept], 1.0 * (kept == 0)

    def prepare(self, data: Examples, budget: Budget) -> tuple[Self, Weights]:
        method, fixed = super().prepare(data, budget)
        if self.band_units is None:
            sizes = method._search_sizes(fixed, data, budget.part(0, 0, least_share=_SEARCH_SHARE))
            method = method.model_copy(update={"band_units": sizes})
        return method, fixed

    def _search_sizes(self, fixed: Weights, data: Examples, budget: Budget) -> tuple[int, ...]:
        """Each size trains on the older windows, and is judged on the newest fifth."""
        origins = data.origins(self.lags_learned())
        older, newer = np.split(origins, [len(origins) * 4 // 5])
        sequences = self.sequences(fixed, data, older if len(older) else newer)
        windows = data.windows(thin(newer, _JUDGED_WINDOWS), self.context() + data.horizon)
        embedding = Embedding(fixed, self.inputs, self.delay or 1)
        brief = self.model_copy(update={"band_epochs": min(self.band_epochs, _SEARCH_EPOCHS)})
        errors = np.full((len(_TRIED_UNITS), _LEVELS), np.inf)
        for row, band in np.ndindex(errors.shape):
            units, rng = _TRIED_UNITS[row], np.random.default_rng([budget.options.seed, band])
            layer = brief._learn_band(band, units, sequences, rng, budget), units
            errors[row, band] = closed_loop_error(
                embedding, band, layer, not self.linear_path, self.warm_up, windows, data.horizon
            )
            if budget.expired():
                break
        return tuple(_TRIED_UNITS[row] for row in errors.argmin(axis=0))

    def learn_bands(self, sequences: Sequences, restart: Restart) -> Weights:
        learned = {}
        for band, units in enumerate(self.band_sizes()):
            # Each band may take a sixth of the time, which leaves half for the top layer.
            budget = restart.budget.part(band / 6, (band + 1) / 6)
            learned[f"band_{band}"] = self._learn_band(band, units, sequences, restart.rng, budget)
        return learned

    def _learn_band(
        self, band: int, units: int, sequences: Sequences, rng: np.random.Generator, budget: Budget
    ) -> Floats:
        """Train one network to forecast its band one step ahead."""
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        inputs, targets = sequences.inputs[band + 1], sequences.targets[band + 1]
        w = recurrent.initialise(units, self.inputs, rng, zero_output=False)
        trainer = Trainer(w, units, not self.linear_path, self.process_noise)
        for epoch in range(self.band_epochs):
            # With a linear path, `measurement_noise` is relative to the path's error. A band has
            # no path, so its R is then 1, which is a guess.
            noise = 1.0 if self.linear_path else self.noise_at(epoch)
            trainer.epoch(inputs, targets, sequences.starts, noise, budget)
            budget.report(epoch / self.band_epochs)
            if budget.expired():
                break
        return w

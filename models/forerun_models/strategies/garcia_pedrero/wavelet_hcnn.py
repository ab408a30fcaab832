"""Garcia-Pedrero and Gomez-Gil, "Time series forecasting using recurrent neural networks and
wavelet reconstructed signals" (section II C)."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from forerun_models.base.arrays import Bools, Floats, thin
from forerun_models.learning.network import Restart
from forerun_models.strategies.garcia_pedrero import recurrent
from forerun_models.strategies.garcia_pedrero.embedded import EmbeddedRecurrent, Units
from forerun_models.strategies.garcia_pedrero.fully_recurrent import GARCIA_PEDRERO
from forerun_models.transforms.examples import Examples

_LEVELS = 3


class WaveletHcnn(EmbeddedRecurrent):
    """A small recurrent network for each wavelet band and one over them, trained by RTRL-EKF."""

    name = "wavelet_hcnn"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "default": {},
        "paper": {
            **GARCIA_PEDRERO,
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
    band_units: tuple[Units, Units, Units] = Field(
        (6, 4, 4), description="Units in each band's network, the slowest band first."
    )
    band_epochs: int = Field(4, ge=1, le=10_000, description="Epochs for each band's network.")
    band_feedback: Literal["own", "forecast"] = Field(
        "forecast",
        description="In closed loop a band's network is fed its `own` output, or that band of the "
        "whole model's `forecast`.",
    )

    def subnets(self) -> tuple[int, ...]:
        return self.band_units

    def filter_length(self) -> int:
        return self.wavelet_window or 8

    def bands_feed_themselves(self) -> bool:
        return self.band_feedback == "own"

    def choose_bands(self, data: Examples) -> tuple[Self, Floats, Floats]:
        from forerun_models.strategies.garcia_pedrero.wavelets import edge_filters

        length = self.wavelet_window or int(np.clip(data.most_lags() // 16 * 8, 8, 160))
        filters = edge_filters(self.wavelet, _LEVELS, length)
        bands = data.windows(thin(data.origins(length), 2_000), length) @ filters.T
        # The three bands whose sum is nearest the signal are those without the weakest.
        kept = np.delete(np.arange(_LEVELS + 1), np.argmin(np.square(bands).mean(axis=0)))
        return self.model_copy(update={"wavelet_window": length}), filters[kept], 1.0 * (kept == 0)

    def learn_band(
        self, band: int, inputs: Floats, targets: Floats, starts: Bools, restart: Restart
    ) -> Floats:
        from forerun_models.strategies.garcia_pedrero.rtrl import Trainer

        units, tanh_output = self.band_units[band], not self.linear_path
        w = recurrent.initialise(units, self.inputs, restart.rng, zero_output=False)
        trainer = Trainer(w, units, tanh_output, self.process_noise)
        # The bands together may take half the time.
        budget = restart.budget.part(band / 6, (band + 1) / 6)
        for epoch in range(self.band_epochs):
            trainer.epoch(
                inputs, targets, starts, self.noise_at(epoch) if tanh_output else 1.0, budget
            )
            budget.report(epoch / self.band_epochs)
            if budget.expired():
                break
        return w

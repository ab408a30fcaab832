"""The network of section II C and Fig. 3, one time step at a time.

Its first hidden layer is one small fully recurrent network for each wavelet band. Its second, the
top layer, reads the signal and those networks' outputs. With no bands, the top layer alone is the
fully recurrent network of section IV.

Channel 0 is the signal, and the bands follow.
"""

from collections.abc import Sequence

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.strategies.garcia_pedrero.recurrent import Layer, Layers


class Architecture:
    """Both hidden layers and their state, for many sequences at once."""

    def __init__(
        self, bands: Sequence[Layer], top: Layer, inputs: int, tanh_output: bool, sequences: int
    ) -> None:
        self._inputs, self._has_bands = inputs, bool(bands)
        self._bands = Layers(bands, inputs, tanh_output, sequences)
        self._top = Layers([top], inputs + len(bands), tanh_output, sequences)

    def warm_up(self, inputs: Floats) -> None:
        """Set the state by running over past inputs, (channels, time, sequences, inputs)."""
        joined = np.concatenate(inputs, axis=2)
        signal, bands = joined[..., : self._inputs], joined[..., self._inputs :]
        self._top.run(np.concatenate([signal, self._bands.run(bands)], axis=2))

    def step(self, inputs: Floats) -> tuple[Floats, Floats]:
        """From (sequences, channels, inputs) to the next value of the signal, (sequences, 1), and
        of each band, (sequences, bands)."""
        signal = inputs[:, 0]
        if not self._has_bands:
            return self._top.step(signal), np.empty((len(inputs), 0))
        bands = self._bands.step(inputs[:, 1:].reshape(len(inputs), -1))
        return self._top.step(np.concatenate([signal, bands], axis=1)), bands

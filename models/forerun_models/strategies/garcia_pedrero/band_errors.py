"""How well a band's network forecasts its own band, by which section II C chooses its size."""

import math

import numpy as np

from forerun_models.base.arrays import Floats
from forerun_models.learning.blocks import feed_back
from forerun_models.strategies.garcia_pedrero.embedding import Embedding
from forerun_models.strategies.garcia_pedrero.recurrent import Layer, Layers


def closed_loop_error(
    embedding: Embedding,
    band: int,
    layer: Layer,
    tanh_output: bool,
    warm_up: int,
    windows: Floats,
    horizon: int,
) -> float:
    """The mean absolute error of the band over the last `horizon` cells of each window, when the
    network is fed its own output. The level stays as it was before those cells."""
    weights, channel, past = embedding.weights, band + 1, windows[:, :-horizon]
    levels = embedding.levels(past, warm_up)
    network = Layers([layer], embedding.inputs, tanh_output, len(windows))
    network.run(embedding.embed(embedding.channels(past, warm_up), levels)[channel, :-1])
    values = embedding.channels(windows, horizon + 1)[channel]
    values = values - weights["carries_level"][channel] * levels[:, -1:]
    known, actual = np.split(values / weights["spreads"][channel], [-horizon], axis=1)
    with np.errstate(all="ignore"):
        made = feed_back(
            lambda cells: network.step(cells[:, :: embedding.delay]), known, horizon, None
        )
        error = float(np.abs(made - actual).mean())
    return error if math.isfinite(error) else math.inf

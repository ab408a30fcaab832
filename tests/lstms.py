"""An LSTM's trainer, as a fit makes it."""

import numpy as np
import torch

from forerun_models import FitOptions, make_strategy
from forerun_models.base.budget import Budget
from forerun_models.series.examples import Examples
from signals import wave


class Training:
    def __init__(self, device="cpu", preset="default", values=None, **params):
        values = (wave(600) - 20) / 4 if values is None else values
        self.data, self.budget = Examples.build(values, 30, 24, 1.0), Budget.start(FitOptions())
        strategy = make_strategy("mo_lstm", preset, params)
        self.method, self.fixed = strategy.prepare(self.data, self.budget)
        rng, self.origins = np.random.default_rng(0), self.data.origins(self.method.lags)
        self.trainer = self.method.trainer(
            self.fixed, self.data, rng, torch.device(device), self.budget
        )

    def train(self, passes=1):
        self.trainer.train(np.tile(self.origins, passes))
        return self.fixed | self.trainer.weights()

    def served_and_trained(self, weights):
        """Forecasts in NumPy, and with the layers and the heads on the trainer's device."""
        windows = self.data.windows(self.origins[::20], self.method.lags)
        theirs = self.method._closed_loop(self.trainer.heads, weights, windows, 70)
        return self.method.predict(weights, windows, 70), theirs

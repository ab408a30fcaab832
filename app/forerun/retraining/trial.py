"""The trial of a new version against the live one, on readings that neither trained on."""

from dataclasses import dataclass

import numpy as np

from forerun.training.history import History
from forerun_models import Case, Evaluation, FittedModel, evaluate


def shortest_trial(horizon: int) -> int:
    """In steps."""
    return max(2 * horizon, 24)


@dataclass(frozen=True)
class PromotionTrial:
    """Each series' cells from its start on are forecast, each from the cells before it."""

    histories: dict[str, History]
    starts: dict[str, int]

    def errors(self, model: FittedModel) -> Evaluation:
        return evaluate(model, [(self._case(name), start) for name, start in self.starts.items()])

    def _case(self, name: str) -> Case:
        history = self.histories[name]
        return Case(history.grid.values, name, None, history.covariates, history.bounds)

    @property
    def readings(self) -> int:
        parts = (self.histories[name].grid.values[start:] for name, start in self.starts.items())
        return sum(int((~np.isnan(part)).sum()) for part in parts)

"""Covariates during a fit: taken out before the strategies train, and their leads fitted after."""

from dataclasses import dataclass, replace

import numpy as np

from forerun_models.base.arrays import Floats, end_to_end, following, thin
from forerun_models.base.budget import Budget
from forerun_models.covariates.model import Influence, Inputs
from forerun_models.fitting.panel import Panel
from forerun_models.model.ensemble import Ensemble

_LEAD_CELLS, _LEAD_ROWS = 150_000, 3_000


@dataclass(frozen=True)
class Adjusted:
    """A panel less the effect of its covariates. With none, it is the panel as it was.

    Where a method is not told to use the `whole` of the readings, it leaves out those held out.
    """

    panel: Panel
    influence: Influence | None
    inputs: list[Inputs]

    @classmethod
    def fit(
        cls, raw: Panel, budget: Budget, whole: bool, before: "Adjusted | None" = None
    ) -> "Adjusted":
        """With no time left, it stays as it was `before`."""
        if not raw.covariates[0]:
            return cls(raw, None, [])
        if before and budget.expired():
            return before
        readings = [part.real if whole else part.real[: part.cut] for part in raw.parts]
        influence = Influence.fit(readings, raw.covariates, raw.horizon, budget, len(raw.names))
        pairs = zip(raw.covariates, raw.values, strict=True)
        inputs = [influence.inputs(given, len(values)) for given, values in pairs]
        added = [influence.added(own, n if raw.names else -1) for n, own in enumerate(inputs)]
        return cls(raw.less(added), influence, inputs)

    def with_leads(self, ensemble: Ensemble, whole: bool) -> "Adjusted":
        """Fitted to what the ensemble misses of the readings that it trained on."""
        panel, influence = self.panel, self.influence
        if influence is None or not influence.wiring.signals:
            return self
        each = max(min(_LEAD_CELLS // panel.horizon, _LEAD_ROWS) // len(panel.parts), 2)
        pieces, features, actual, times = [], [], [], []
        for part, inputs in zip(panel.parts, self.inputs, strict=True):
            real = part.real if whole else part.real[: part.cut]
            readings = np.flatnonzero(~np.isnan(real))[:-1]
            origins = thin(readings[min(ensemble.window, len(readings) // 3) :], each)
            pieces.append((part.values, origins))
            features.append(influence.features(real, inputs, origins))
            actual.append(following(real, origins, panel.horizon))
            times.append(origins - len(real))
        which = np.repeat(np.arange(len(times)), list(map(len, times)))
        values, origins = end_to_end(pieces, ensemble.window)
        made = ensemble.run(values, origins, panel.horizon, panel.ranges(which))[0].values
        order = np.argsort(np.concatenate(times), kind="stable")
        moves, errors = influence.moves(made, values[origins]), np.concatenate(actual) - made
        if np.isnan(errors).all() or not np.isfinite(made).all():
            return self
        rows = (array[order] for array in (np.concatenate(features), moves, errors))
        return replace(self, influence=influence.with_leads(*rows))

    def corrected(self, errors: Floats) -> Floats:
        """The held-out errors that are left after the leads."""
        panel, influence = self.panel, self.influence
        if influence is None or not influence.leads.any():
            return errors
        pairs = zip(panel.parts, self.inputs, strict=True)
        features = panel.joined([influence.features(p.values, own, p.origins) for p, own in pairs])
        steps = np.broadcast_to(np.arange(1, panel.horizon + 1), errors.shape)
        moves = influence.moves(panel.actual - errors, panel.last)
        return errors - influence.correction(features, moves, steps)

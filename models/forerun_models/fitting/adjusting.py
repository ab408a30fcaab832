"""Covariates during a fit: their effect is subtracted first, and a correction is fitted last."""

from dataclasses import dataclass, field, replace

import numpy as np

from forerun_models.base.arrays import Floats, end_to_end, following, thin
from forerun_models.base.budget import Budget
from forerun_models.covariates.model import CovariateModel, Inputs
from forerun_models.fitting.panel import Panel
from forerun_models.fitting.selection import train
from forerun_models.model.ensemble import Ensemble
from forerun_models.strategies.linear import Linear

# The forecast values and the origins that the past correction is fitted on. They bound its time.
_MOST_VALUES, _MOST_ORIGINS = 150_000, 3_000


@dataclass(frozen=True)
class Adjusted:
    """A panel less the effect of its covariates. With none, it is the panel as it was.

    Where a method is not told to use the `whole` of the readings, it leaves out those held out.
    """

    panel: Panel
    covariate_model: CovariateModel | None = None
    inputs: list[Inputs] = field(default_factory=list)
    added: list[Floats] = field(default_factory=list)

    @classmethod
    def fit(
        cls, raw: Panel, budget: Budget, whole: bool, before: "Adjusted | None" = None
    ) -> "Adjusted":
        """It stays as it was `before` if time is out, or an optional calendar was dropped."""
        if before and (before.covariate_model is None or budget.expired()):
            return before
        if before:
            raw = replace(raw, covariates=before.panel.covariates)
        given = raw.covariates[0]
        if not (given or given.calendar):
            return cls(raw)
        readings = [part.real if whole else part.real[: part.cut] for part in raw.parts]
        covariate_model = CovariateModel.fit(
            readings, raw.covariates, raw.horizon, budget, len(raw.names)
        )
        if not (given or covariate_model.has_effect):
            return before or cls(raw)
        pairs = zip(raw.covariates, raw.values, strict=True)
        inputs = [covariate_model.inputs(own, len(values)) for own, values in pairs]
        added = [covariate_model.added(own, n if raw.names else -1) for n, own in enumerate(inputs)]
        return cls(raw.less(added), covariate_model, inputs, added)

    def if_it_helps(self, raw: Panel, budget: Budget) -> "Adjusted":
        """Drops a calendar that nobody asked for, unless a linear model does better with it.

        That is judged on the earlier held-out readings, because the later ones score the choice.
        Holidays count as asking, since there may be none among those readings.
        """
        given = raw.covariates[0]
        if self.covariate_model is None or given.calendar != "auto" or given.holidays is not None:
            return self
        without = Adjusted(raw)
        if given:
            others = [replace(own, calendar=False) for own in raw.covariates]
            without = Adjusted.fit(replace(raw, covariates=others), budget, whole=False)
        known = raw.known_before(len(raw.times) // 2) & ~np.isnan(raw.actual)

        def error(panel: Panel) -> float:
            pipeline = train(Linear(), panel.training, panel.horizon, budget).pipeline
            errors = panel.downweighted(panel.errors(panel.forecasts(pipeline)))
            return float(np.abs(errors[known]).mean())

        helps = known.any() and raw.suits(Linear()) and error(self.panel) < error(without.panel)
        return self if helps else without

    def with_past_correction(self, ensemble: Ensemble, whole: bool) -> "Adjusted":
        """Fitted to what the ensemble misses of the readings that it trained on."""
        panel, covariate_model = self.panel, self.covariate_model
        if covariate_model is None or not covariate_model.spec.signals:
            return self
        each = max(min(_MOST_VALUES // panel.horizon, _MOST_ORIGINS) // len(panel.parts), 2)
        pieces, features, actual, times = [], [], [], []
        for part, inputs in zip(panel.parts, self.inputs, strict=True):
            real = part.real if whole else part.real[: part.cut]
            readings = np.flatnonzero(~np.isnan(real))[:-1]
            origins = thin(readings[min(ensemble.window, len(readings) // 3) :], each)
            pieces.append((part.values, origins))
            features.append(covariate_model.features(real, inputs, origins))
            actual.append(following(real, origins, panel.horizon))
            times.append(origins - len(real))
        which = np.repeat(np.arange(len(times)), list(map(len, times)))
        values, origins = end_to_end(pieces, ensemble.window)
        made = ensemble.run(values, origins, panel.horizon, panel.ranges(which)).values
        order = np.argsort(np.concatenate(times), kind="stable")
        moves, errors = covariate_model.moves(made, values[origins]), np.concatenate(actual) - made
        if np.isnan(errors).all() or not np.isfinite(made).all():
            return self
        rows = (array[order] for array in (np.concatenate(features), moves, errors))
        return replace(self, covariate_model=covariate_model.with_past_correction(*rows))

    def restored(self, forecasts: Floats) -> Floats:
        """The members' held-out `forecasts` with the past correction and the covariates' effect."""
        panel, covariate_model = self.panel, self.covariate_model
        if covariate_model is None:
            return forecasts
        if covariate_model.past_coefficients.any():
            pairs = zip(panel.parts, self.inputs, strict=True)
            features = panel.joined(
                [covariate_model.features(p.values, own, p.origins) for p, own in pairs]
            )
            steps = np.broadcast_to(np.arange(1, panel.horizon + 1), forecasts.shape)
            moves = covariate_model.moves(forecasts, panel.last)
            forecasts = forecasts + covariate_model.correction(features, moves, steps)
        added = [
            following(own, part.origins, panel.horizon)
            for part, own in zip(panel.parts, self.added, strict=True)
        ]
        restored: Floats = forecasts + np.nan_to_num(panel.joined(added))
        return restored

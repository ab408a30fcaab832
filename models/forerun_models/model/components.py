"""Everything that a fitted model is made of. It is not exported, so it is free to change."""

from dataclasses import dataclass

from forerun_models.covariates.model import CovariateModel
from forerun_models.model.ensemble import Ensemble
from forerun_models.model.fleet import Fleet
from forerun_models.model.pipeline import Pipeline
from forerun_models.model.report import FitReport
from forerun_models.uncertainty.calibration import Calibration
from forerun_models.uncertainty.volatility import Volatility


@dataclass(frozen=True)
class Components:
    ensemble: Ensemble
    volatility: Volatility
    calibration: Calibration
    report: FitReport
    fleet: Fleet | None = None
    covariate_model: CovariateModel | None = None

    @property
    def main_member(self) -> Pipeline:
        """The member with the most weight."""
        return self.ensemble.members[0]

    @property
    def horizon(self) -> int:
        return self.main_member.horizon

    @property
    def context(self) -> int:
        """Steps of history, up to the last reading, that can affect a forecast or its quantiles."""
        reach = self.covariate_model.spec.reach if self.covariate_model else 0
        return max(self.ensemble.window, self.volatility.window, reach) + reach

"""A pretrained model alone."""

from forerun_models.learning.contract import Method, Strategy
from forerun_models.strategies.quick import Quick


class PretrainedAlone(Strategy):
    """The pretrained model's quantiles alone. A quick fit joins them into paths, and stands in."""

    name = "pretrained"
    held_out_share = Quick.held_out_share
    effort = Quick.effort
    drift_paths = "raced"
    pretrained_share = "all"

    def minimum_history(self, horizon: int) -> int:
        return Quick().minimum_history(horizon)

    def candidates(self) -> list[Method]:
        return Quick().candidates()

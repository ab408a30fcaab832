"""Artifacts as models that are ready to forecast, and a bounded cache of them."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from forerun.base.errors import ConflictError, TooSlowError
from forerun.series.steps import Step, parse_step
from forerun.training.history import Source
from forerun_models import ArtifactError, FittedModel, load_model

# This only bounds memory.
_CACHE_BYTES = 128 * 2**20
# A loaded model's size over its artifact's. A guess: the tensors stay the same size, but metrics
# take more room as objects than as JSON.
_BYTES_PER_ARTIFACT_BYTE = 2


@dataclass(frozen=True)
class Loaded:
    """A version's model, with the description of the readings that it was trained on."""

    model: FittedModel
    source: Source
    step: Step

    @cached_property
    def fit_id(self) -> str:
        """The same for a model and its updates, which share their quantiles and metrics."""
        return self.source.fit_id or self.model.fingerprint[:16] + repr(self.model.metrics.mae)


def load(artifact: bytes) -> Loaded:
    model, labels = load_model(artifact)
    try:
        source = Source.model_validate(labels)
    except ValidationError as error:
        raise ArtifactError(
            "The artifact does not say which series and step it was trained on. Import one that "
            "a Forerun service exported."
        ) from error
    covariates = {*source.past_covariates, *source.future_covariates}
    if {*model.series} != {*(source.fleet or ())} or {*model.covariate_ranges} != covariates:
        raise ArtifactError("The artifact names other series or covariates than its model has.")
    return Loaded(model, source, parse_step(source.step))


class ModelCache:
    """A least-recently-used cache, keyed by the artifact's hash so that no entry is ever stale."""

    def __init__(self, capacity: int = _CACHE_BYTES) -> None:
        self._capacity, self._used = capacity, 0
        self._entries: OrderedDict[str, tuple[Loaded, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, sha256: str, fetch: Callable[[], bytes] | None) -> Loaded:
        """With no `fetch`, a model that is not loaded yet raises `TooSlowError`."""
        with self._lock:
            if sha256 in self._entries:
                self._entries.move_to_end(sha256)
                return self._entries[sha256][0]
        if fetch is None:
            raise TooSlowError
        artifact = fetch()
        if hashlib.sha256(artifact).hexdigest() != sha256:
            raise ConflictError(
                "This version's stored artifact is damaged. Make another version live, or train "
                "or import a new one."
            )
        loaded, size = load(artifact), _BYTES_PER_ARTIFACT_BYTE * len(artifact)
        with self._lock:
            if sha256 not in self._entries:
                self._entries[sha256] = (loaded, size)
                self._used += size
            while self._used > self._capacity and len(self._entries) > 1:
                self._used -= self._entries.popitem(last=False)[1][1]
        return loaded

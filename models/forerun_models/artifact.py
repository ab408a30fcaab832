"""A model as data: one safetensors file whose metadata holds a JSON manifest.

It holds no pickle, import path or device, so loading it runs no code from it.
"""

import json
from importlib.metadata import version
from typing import Any

import numpy as np
import safetensors.numpy
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from safetensors import SafetensorError

from forerun_models.arrays import Floats
from forerun_models.calibration import SHARES
from forerun_models.correction import Choice, Correction
from forerun_models.errors import ArtifactError, ModelError, faults_of
from forerun_models.limits import MAX_SEASON, MAX_TRAINED_HORIZON
from forerun_models.metrics import Metrics
from forerun_models.model import FittedModel
from forerun_models.pipeline import Pipeline
from forerun_models.scaling import Scaler
from forerun_models.strategies import make_strategy
from forerun_models.strategy import Method, Predictor

FORMAT_VERSION = 1
_MANIFEST = "forerun"
_WEIGHT = "weights."
_ERROR_SIZES = "error_sizes"
_CORRECTION = "correction"


class _Manifest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format_version: int
    strategy: str
    params: dict[str, Any]
    correction: Choice = "none"
    horizon: int = Field(ge=1, le=MAX_TRAINED_HORIZON)
    season: int = Field(ge=1, le=MAX_SEASON)
    scaler: Scaler
    metrics: Metrics
    leaderboard: dict[str, float]
    warnings: tuple[str, ...]
    fingerprint: str
    libraries: dict[str, str]
    labels: dict[str, Any]


def dump_model(model: FittedModel, labels: dict[str, Any] | None = None) -> bytes:
    """The same model gives the same bytes. `labels` is any JSON that should travel with it."""
    pipeline = model._pipeline
    manifest = _Manifest(
        format_version=FORMAT_VERSION,
        strategy=model.strategy,
        params=model.params,
        correction=model.correction,
        horizon=model.horizon,
        season=model.season,
        scaler=pipeline.scaler,
        metrics=model.metrics,
        leaderboard=model.leaderboard,
        warnings=model.warnings,
        fingerprint=model.fingerprint,
        libraries={name: version(name) for name in ("forerun", "numpy", "numba", "torch")},
        labels=labels or {},
    )
    tensors = {_WEIGHT + name: array for name, array in pipeline.predictor.weights.items()}
    tensors[_ERROR_SIZES] = model._error_sizes
    if pipeline.correction is not None:
        tensors[_CORRECTION] = pipeline.correction.coefficients
    return safetensors.numpy.save(
        {name: np.ascontiguousarray(array) for name, array in tensors.items()},
        metadata={_MANIFEST: manifest.model_dump_json()},
    )


def load_model(artifact: bytes) -> tuple[FittedModel, dict[str, Any]]:
    """The model and its labels. Raises `ArtifactError` unless the model is whole and forecasts."""
    manifest, tensors = _read(artifact)
    sizes = tensors.get(_ERROR_SIZES, np.empty(0))
    if (
        sizes.shape != (len(SHARES), manifest.horizon)
        or np.diff(sizes, axis=0, prepend=0).min() < 0
    ):
        raise ArtifactError("The artifact's table of errors is missing or malformed.")
    weights = {
        name.removeprefix(_WEIGHT): array
        for name, array in tensors.items()
        if name.startswith(_WEIGHT)
    }
    try:
        method = make_strategy(manifest.strategy, params=manifest.params)
        if not isinstance(method, Method):
            raise ArtifactError(f"{manifest.strategy} has no weights of its own")
        predictor = Predictor(method, weights)
        correction = None
        if manifest.correction != "none":
            correction = Correction(manifest.correction, tensors[_CORRECTION])
        pipeline = Pipeline(
            predictor, manifest.scaler, manifest.horizon, manifest.season, correction
        )
        trial = pipeline.run(np.array([manifest.scaler.centre]), np.zeros(1, np.int64), 2).values
    except (ModelError, LookupError, ValueError, TypeError, ArithmeticError) as error:
        raise ArtifactError(
            f"The artifact's parameters and weights make no {manifest.strategy} model: {error}"
        ) from error
    if trial.shape != (1, 2) or not np.isfinite(trial).all():
        raise ArtifactError("The artifact's weights give no finite forecast.")
    model = FittedModel(
        pipeline,
        sizes,
        manifest.metrics,
        manifest.leaderboard,
        manifest.fingerprint,
        manifest.warnings,
    )
    return model, manifest.labels


def _read(artifact: bytes) -> tuple[_Manifest, dict[str, Floats]]:
    try:
        tensors = safetensors.numpy.load(artifact)
        # The library gives metadata only for files. The header is a length and then JSON.
        header = json.loads(artifact[8 : 8 + int.from_bytes(artifact[:8], "little")])
        fields = json.loads(header["__metadata__"][_MANIFEST])
        if fields["format_version"] > FORMAT_VERSION:
            raise ArtifactError(
                f"The artifact has format {fields['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade Forerun."
            )
        manifest = _Manifest.model_validate(fields)
    except ValidationError as error:
        raise ArtifactError(f"The artifact's manifest is wrong: {faults_of(error)}.") from error
    except (SafetensorError, LookupError, ValueError, TypeError, RecursionError) as error:
        raise ArtifactError(
            f"This is not a Forerun artifact, or it is damaged ({error}). Export it again."
        ) from error
    for name, array in tensors.items():
        if array.dtype != np.float64 or not np.isfinite(array).all():
            raise ArtifactError(f"The artifact's tensor {name!r} is not finite float64.")
    return manifest, tensors

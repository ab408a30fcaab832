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
from forerun_models.calibration import SCORES, Calibration
from forerun_models.correction import Choice, Correction
from forerun_models.ensemble import Ensemble
from forerun_models.errors import ArtifactError, ModelError, faults_of
from forerun_models.limits import MAX_SEASON, MAX_TRAINED_HORIZON
from forerun_models.model import FittedModel, Record
from forerun_models.pipeline import Pipeline
from forerun_models.scaling import Scaler
from forerun_models.strategies import STRATEGIES, make_strategy
from forerun_models.strategy import Method, Predictor
from forerun_models.volatility import Volatility

FORMAT_VERSION = 1
_MANIFEST = "forerun"
_MISFITS = (ModelError, LookupError, ValueError, TypeError, ArithmeticError)
_VOLATILITY = ("coefficients", "usual", "discord")


class _Member(BaseModel):
    """Its tensors are `members.N.weights.*` and `members.N.correction`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    strategy: str
    params: dict[str, Any]
    correction: Choice
    season: int = Field(ge=1, le=MAX_SEASON)
    scaler: Scaler
    weight: float = Field(gt=0, le=1)


class _Manifest(Record):
    format_version: int
    horizon: int = Field(ge=1, le=MAX_TRAINED_HORIZON)
    members: list[_Member] = Field(min_length=1, max_length=32)
    volatility_season: int = Field(ge=1, le=MAX_SEASON)
    libraries: dict[str, str]
    labels: dict[str, Any]


def dump_model(model: FittedModel, labels: dict[str, Any] | None = None) -> bytes:
    """The same model gives the same bytes. `labels` is any JSON that should travel with it."""
    tensors = {"errors.table": model._calibration.table, "errors.paths": model._calibration.paths}
    tensors |= {f"volatility.{name}": getattr(model._volatility, name) for name in _VOLATILITY}
    members = []
    for index, pipeline in enumerate(model._ensemble.members):
        method, weights = pipeline.predictor.method, pipeline.predictor.weights
        members.append(
            _Member(
                strategy=method.name,
                params=method.model_dump(mode="json"),
                correction=pipeline.corrected_on,
                season=pipeline.season,
                scaler=pipeline.scaler,
                weight=model._ensemble.weights[index],
            )
        )
        tensors |= {f"members.{index}.weights.{name}": array for name, array in weights.items()}
        if pipeline.correction is not None:
            tensors[f"members.{index}.correction"] = pipeline.correction.coefficients
    manifest = _Manifest(
        **dict(model._record),
        format_version=FORMAT_VERSION,
        horizon=model.horizon,
        members=members,
        volatility_season=model._volatility.season,
        libraries={name: version(name) for name in ("forerun", "numpy", "numba", "torch")},
        labels=labels or {},
    )
    return safetensors.numpy.save(
        {name: np.ascontiguousarray(array) for name, array in tensors.items()},
        metadata={_MANIFEST: manifest.model_dump_json()},
    )


def load_model(artifact: bytes) -> tuple[FittedModel, dict[str, Any]]:
    """The model and its labels. Raises `ArtifactError` unless the model is whole and forecasts."""
    manifest, tensors = _read(artifact)
    if manifest.strategy not in STRATEGIES:
        raise ArtifactError(f"There is no strategy {manifest.strategy!r}. Upgrade Forerun.")
    weights = tuple(member.weight for member in manifest.members)
    if abs(sum(weights) - 1) > 1e-9:
        raise ArtifactError("The weights of the artifact's members do not add up to one.")
    members = tuple(_member(manifest, index, tensors) for index in range(len(weights)))
    record = Record(**{name: getattr(manifest, name) for name in Record.model_fields})
    try:
        parts = (tensors[f"volatility.{name}"] for name in _VOLATILITY)
        volatility = Volatility(manifest.horizon, manifest.volatility_season, *parts)
        table, paths = tensors["errors.table"], tensors["errors.paths"]
        if (table.shape, paths.shape[1:]) != ((len(SCORES), manifest.horizon), (manifest.horizon,)):
            raise ValueError("it has the wrong shape")
        if (
            np.diff(table, axis=0).min() < 0
            or table[len(SCORES) // 2].any()
            or volatility.usual[0] <= 0
        ):
            raise ValueError("it is out of order")
        model = FittedModel(
            Ensemble(members, weights), volatility, Calibration(table, paths), record
        )
        model.forecast([members[0].scaler.centre], quantiles=[0.9], samples=1)
    except _MISFITS as error:
        raise ArtifactError(
            f"The artifact's table of errors is missing or malformed: {error}"
        ) from error
    return model, manifest.labels


def _member(manifest: _Manifest, index: int, tensors: dict[str, Floats]) -> Pipeline:
    member, stem = manifest.members[index], f"members.{index}.weights."
    weights = {
        name.removeprefix(stem): array for name, array in tensors.items() if name.startswith(stem)
    }
    try:
        method = make_strategy(member.strategy, params=member.params)
        if not isinstance(method, Method):
            raise ArtifactError(f"{member.strategy} has no weights of its own")
        correction = None
        if member.correction != "none":
            correction = Correction(member.correction, tensors[f"members.{index}.correction"])
        pipeline = Pipeline(
            Predictor(method, weights), member.scaler, manifest.horizon, member.season, correction
        )
        trial = pipeline.run(np.array([member.scaler.centre]), np.zeros(1, np.int64), 2).values
    except _MISFITS as error:
        raise ArtifactError(
            f"The artifact's parameters and weights make no {member.strategy} model: {error}"
        ) from error
    if trial.shape != (1, 2) or not np.isfinite(trial).all():
        raise ArtifactError("The artifact's weights give no finite forecast.")
    return pipeline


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

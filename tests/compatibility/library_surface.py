"""What a program can use of `forerun_models`: each export's members and parameters."""

import dataclasses
import inspect

from pydantic import BaseModel

import forerun_models


def surface():
    """For each public name, its parameters in order. A plain attribute has none."""
    found = {}
    for name in forerun_models.__all__:
        export = getattr(forerun_models, name)
        found[name] = _parameters(export) if inspect.isfunction(export) else []
        if inspect.isclass(export):
            found |= _members(name, export)
    for name, strategy in forerun_models.STRATEGIES.items():
        found |= {f"STRATEGIES.{name}.params.{field}": [] for field in strategy.model_fields}
        found |= {f"STRATEGIES.{name}.presets.{preset}": [] for preset in strategy.presets}
    return found


def _members(name, kind):
    found = {}
    for base in (base for base in kind.__mro__ if base.__module__.startswith("forerun_models")):
        for key, member in vars(base).items():
            if not key.startswith(("_", "model_")):
                found[f"{name}.{key}"] = _parameters(member) if inspect.isfunction(member) else []
    if issubclass(kind, BaseModel):
        found |= {f"{name}.{field}": [] for field in kind.model_fields}
    elif dataclasses.is_dataclass(kind) and kind is not forerun_models.FittedModel:
        found |= {f"{name}.{field.name}": [] for field in dataclasses.fields(kind)}
        found[name] = _parameters(kind)
    return found


def _parameters(function):
    """Each as `name`, with `*` before it if it is keyword-only and `=` after it if optional."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]

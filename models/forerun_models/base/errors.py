"""What the library raises. Each message is fit to show to a user."""

from pydantic import ValidationError


class ModelError(Exception):
    """Base of the library's errors."""


class ParameterError(ModelError):
    """A strategy, preset or parameter that does not exist or is out of range."""


class HistoryError(ModelError):
    """The readings cannot support what was asked."""


class TooFewReadingsError(HistoryError):
    """Its arguments are a strategy's name and its `need`, as in "at least 20 readings"."""

    @property
    def need(self) -> str:
        return str(self.args[1])

    def __str__(self) -> str:
        return f"{self.args[0]} needs {self.need}"


class AllocationError(MemoryError, RuntimeError):
    """PyTorch ran out of memory on the CPU, for which it has no type or code of its own."""


class TrainingError(ModelError):
    """Training gave no usable model."""


class PretrainedError(ModelError):
    """A pretrained model cannot answer now. Its message completes "The pretrained model ..."."""


class ArtifactError(ModelError):
    """The bytes are not a model that this release can load."""


def faults_of(error: ValidationError) -> str:
    """The first few faults, each as `place: what is wrong`."""
    return "; ".join(
        f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].removeprefix('Value error, ')}".lstrip(
            ": "
        )
        for fault in error.errors()[:5]
    )

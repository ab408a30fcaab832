"""Finding the weights that FORERUN_PRETRAINED names, and downloading them when asked to."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from forerun.base.errors import InvalidError, UnavailableError, quote
from forerun.base.settings import is_folder

NONE = "none"
# Nothing else is downloaded or read, so no code from a hub can run.
_TENSORS, _CONFIG = "model.safetensors", "config.json"


@dataclass(frozen=True)
class Weights:
    name: str
    folder: Path
    sha256: str


def sha256_of(folder: Path) -> str:
    with (folder / _TENSORS).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folder_of(setting: str) -> Path | None:
    """Where both files are. An id is looked up in Hugging Face's cache, with no request."""
    if is_folder(setting):
        folder = Path(setting).expanduser().resolve()
    else:
        from huggingface_hub import try_to_load_from_cache

        found = None
        # An id that the hub could not have raises this.
        with suppress(ValueError):
            found = try_to_load_from_cache(setting, _TENSORS)
        if not isinstance(found, str):
            return None
        folder = Path(found).parent
    return folder if all((folder / name).is_file() for name in (_TENSORS, _CONFIG)) else None


def find(setting: str) -> Weights | None:
    if setting == NONE or (folder := folder_of(setting)) is None:
        return None
    # A folder's whole path would tell users of the machine.
    return Weights(folder.name if is_folder(setting) else setting, folder, sha256_of(folder))


def why_missing(setting: str) -> str:
    if is_folder(setting):
        return f"The folder {quote(setting)} has no {_TENSORS}, or no {_CONFIG}."
    return f"The weights of {setting} are not here. `forerun fetch-weights` downloads them."


def fetch(setting: str, into: Path | None = None) -> Path:
    """With progress at a terminal. Those that are here already are not asked for again."""
    if is_folder(setting) and into:
        raise InvalidError("FORERUN_PRETRAINED is a folder already. Set it to an id to download.")
    if into is None and (folder := folder_of(setting)):
        return folder
    if is_folder(setting):
        raise InvalidError(why_missing(setting))
    from huggingface_hub import snapshot_download

    try:
        folder = Path(
            snapshot_download(setting, allow_patterns=[_TENSORS, _CONFIG], local_dir=into)
        )
    except Exception as error:
        # The hub's client raises its own errors, its HTTP library's and the system's.
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise UnavailableError(f"{setting} could not be downloaded: {cause}") from error
    if folder_of(str(folder.resolve())) is None:
        raise UnavailableError(f"{setting} could not be downloaded, or has no {_TENSORS}.")
    return folder

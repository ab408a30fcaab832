"""Keeping one process with the pretrained model on this host, and this process's client of it.

Each API and worker waits for one lock. Its holder starts the process, and another takes over when
the holder ends.
"""

import logging
import os
import stat
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from filelock import FileLock

from forerun.base.errors import StartupError
from forerun.base.settings import Settings
from forerun.pretrained import weights
from forerun.pretrained.client import Client

# The seconds before the process is started again. They double while it keeps ending early.
_FIRST_PAUSE, _LONGEST_PAUSE = 1, 300
# It has the weights already, and must ask no hub for anything.
_OFFLINE = {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_PROGRESS_BARS": "1"}
_log = logging.getLogger(__name__)
_current: Client | None = None


def current() -> Client | None:
    """None if this process has no pretrained model."""
    return _current


def use(client: Client | None) -> None:
    global _current
    _current = client


def start(settings: Settings, patient: bool = False) -> None:
    """Use the weights that the settings name, if they are here. They load in the background."""
    if (found := weights.find(settings.pretrained)) is None:
        return use(None)
    address = str(_private_folder() / found.sha256[:16])
    arguments = found, address, settings.worker_threads
    threading.Thread(target=_keep_running, args=arguments, daemon=True).start()
    return use(Client(found.name, found.sha256, address, patient))


def log_state(settings: Settings) -> None:
    if _current:
        _log.info("Forecasts use the pretrained model %s", _current.name)
    elif settings.pretrained != weights.NONE:
        level = logging.WARNING if "pretrained" in settings.model_fields_set else logging.INFO
        _log.log(level, "%s Forecasts go on without.", weights.why_missing(settings.pretrained))


def _private_folder() -> Path:
    """Only this user may reach the socket, since what comes through it is unpickled."""
    folder = Path(tempfile.gettempdir()) / f"forerun-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    own = folder.lstat()
    if own.st_uid != os.getuid() or not stat.S_ISDIR(own.st_mode) or own.st_mode & 0o077:
        raise StartupError(f"{folder} is not this user's alone. Delete it, or set TMPDIR.")
    return folder


def _keep_running(found: weights.Weights, address: str, threads: int) -> None:
    command = [sys.executable, "-P", "-m", "forerun.pretrained.server"]
    command += [str(found.folder), found.sha256, address]
    environment = os.environ | _OFFLINE | {"OMP_NUM_THREADS": str(threads)}
    with FileLock(f"{address}.lock").acquire(poll_interval=0.5):
        pause = _FIRST_PAUSE
        while True:
            began = time.monotonic()
            # Its own group keeps Ctrl-C from ending it before the API has answered its requests.
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, env=environment, process_group=0
            ) as process:
                code = process.wait()
            pause = _FIRST_PAUSE if time.monotonic() - began > _LONGEST_PAUSE else pause
            _log.warning("The pretrained model ended with %d, and restarts in %d s", code, pause)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

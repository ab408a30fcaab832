import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import forerun_models
from forerun_models import FitOptions, fit, make_strategy
from signals import wave

SCRIPT = """
import numpy as np
from forerun_models.learning.kalman import ekf
s = np.array([[3.0]])
ekf._invert_root(s, np.ones(1))
print(s.item(), sum(ekf._invert_root.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("folder", "hits"), [("cache", 1), ("file/cache", 0)])
def test_kernels_are_cached_on_disk_and_still_run_where_nothing_can_be_written(
    tmp_path, folder, hits
):
    (tmp_path / "file").touch()
    # The one place that Numba may use. Under a file, not even root can make it.
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / folder),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    runs = [subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in "12"]
    assert [run.split() for run in runs] == [[b"0.5", b"0"], [b"0.5", b"%d" % hits]]


def test_a_cached_kernel_is_recompiled_when_shared_code_that_it_uses_changes(tmp_path):
    library = shutil.copytree(
        Path(forerun_models.__file__).parent,
        tmp_path / "forerun_models",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    shared = library / "learning" / "kalman" / "shared.py"
    (tmp_path / "kernel.py").write_text(
        "from forerun_models.learning.compiling import compiled\n"
        "from forerun_models.learning.kalman.shared import VALUE\n"
        "print(compiled(lambda: VALUE)())\n"
    )
    for value in (1, 22):
        shared.write_text(f"VALUE = {value}\n")
        assert int(subprocess.check_output([sys.executable, tmp_path / "kernel.py"])) == value


def test_restarts_run_side_by_side_on_the_threads_given():
    together, met = threading.Barrier(3, timeout=60), []

    def meet(_, loss):
        if loss and loss.epoch == 0:
            together.wait()
            met.append(loss.restart)

    strategy = make_strategy("ekf_dmlp", "paper", {"restarts": 3, "epochs": 2})
    fit(strategy, wave(200), 4, FitOptions(threads=3, progress=meet))
    assert sorted(met) == [0, 0, 1, 1, 2, 2]

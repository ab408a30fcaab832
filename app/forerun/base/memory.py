"""Setting up the memory of a process that does numerical work."""

import gc
from contextlib import suppress
from pathlib import Path

import numpy as np

# Freed blocks of up to this size are kept for the next array.
_KEPT_BYTES = 16 * 2**20


def tune_memory() -> None:
    """Call it once, after the imports. It saves a quarter of the time of a far forecast."""
    # The imports' objects live as long as the process, and a query's rows hold no cycle.
    gc.freeze()
    gc.set_threshold(50_000)
    # Once glibc has freed a block this large, it stops handing smaller ones back to the system,
    # which would have to zero their pages again for each array. See M_MMAP_THRESHOLD in mallopt(3).
    np.empty(_KEPT_BYTES, np.uint8)


def be_killed_first() -> None:
    """Be the first process that Linux kills when memory runs out."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")

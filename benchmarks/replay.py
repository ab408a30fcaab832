"""Watches, replayed over real series and a simulated instrument through their own code.

    python benchmarks/replay.py --data DATA [--only watched updates scale]

It exits with 1 if a regression check fails. `--development` keeps to the training rows and other
seeds.
"""

import argparse
from pathlib import Path

from replaying import scale, updates, watched
from suite import exit_if_failed, load_tasks

PARTS = ("watched", "updates", "scale")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds telemetry/")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--strategy", default="auto", help="of the watched models")
    parser.add_argument("--development", action="store_true")
    parser.add_argument("--postgres", help="for `scale`: a server for a scratch database")
    options = parser.parse_args()
    tasks = [t.for_development() if options.development else t for t in load_tasks(options.data)]
    failed: list[str] = []
    if "watched" in options.only:
        failed += watched.report(tasks, options.strategy, options.development)
    if "updates" in options.only:
        failed += updates.report(tasks)
    if "scale" in options.only:
        failed += scale.report(tasks[0], options.strategy, options.postgres)
    exit_if_failed(failed)


if __name__ == "__main__":
    main()

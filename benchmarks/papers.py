"""Rebuild each paper's tables. A published figure stands in brackets beside the measured one."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from reproductions import chernodub, galvan, garcia_pedrero, ginzburg, wang
from reproductions.common import Bench

PAPERS = {
    module.__name__.rpartition(".")[2]: module
    for module in (galvan, chernodub, garcia_pedrero, ginzburg, wang)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds papers/ and telemetry/")
    parser.add_argument("--only", nargs="+", choices=PAPERS, default=list(PAPERS))
    parser.add_argument("--plots", type=Path, help="a folder for one plot a paper")
    parser.add_argument("--seeds", type=float, default=1.0, help="multiplies every count of seeds")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        for name in options.only:
            print(f"\n## {name}", flush=True)
            PAPERS[name].reproduce(Bench(options.data, options.plots, pool, options.seeds))


if __name__ == "__main__":
    main()

"""Draws a sheet of simulated series."""

import argparse

import numpy as np
from matplotlib.figure import Figure

from forerun_models.simulator.catalogue import simulate
from forerun_models.simulator.chance import log_uniform

_ROWS, _COLUMNS = 10, 6


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m forerun_models.simulator", description=__doc__)
    parser.add_argument("file", nargs="?", default="samples.png", help="a PNG, SVG or PDF to write")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    figure = Figure((3.2 * _COLUMNS, 1.5 * _ROWS), layout="constrained")
    for axes in figure.subplots(_ROWS, _COLUMNS).flat:
        series = simulate(rng, int(log_uniform(rng, 200, 5_000)))
        axes.plot(series.readings[: series.in_service], linewidth=0.6)
        axes.set_title(", ".join(series.parts).replace("_", " "), fontsize=7)
        axes.set(xticks=[], yticks=[])
    figure.savefig(arguments.file)
    print(f"Wrote {arguments.file}")


if __name__ == "__main__":
    main()

"""Garcia-Pedrero and Gomez-Gil: the 11 reduced NN5 series (Table III and section IV)."""

import numpy as np

from forerun_models.base.metrics import score
from reproductions.common import Bench, Setup, beside, forecasts
from suite import print_table

# Days, as in the NN5 competition.
HORIZON = 56
# Section IV gives the sizes. The rate and the epochs are guesses.
_FEED_FORWARD = {
    "lags": 5,
    "hidden": 26,
    "scaling": "symmetric",
    "learning_rate": 0.01,
    "epochs": 500,
}
# The setup, its runs for each series, and the published sMAPE on the paper's own test stretch and
# on the competition's.
PAPER = {
    "Feed-forward": (Setup("iterated_mlp", params=_FEED_FORWARD), 4, 49.3, None),
    "`fully_recurrent`": (Setup("fully_recurrent"), 4, 60.8, None),
    "`wavelet_hcnn`": (Setup("wavelet_hcnn"), 4, 27.2, 28.5),
    "With its sizes searched": (Setup("wavelet_hcnn", params={"band_units": None}), 4, 27.2, 28.5),
}
DEFAULTS = ["wavelet_hcnn", "fully_recurrent"]


def _smape(actual: np.ndarray, forecast: np.ndarray) -> float:
    return score(actual, forecast, 1.0).smape


def _ets(history: np.ndarray) -> np.ndarray:
    from statsforecast.models import AutoETS

    days, seen = np.arange(len(history)), ~np.isnan(history)
    filled = np.interp(days, days[seen], history[seen])
    return AutoETS(season_length=7).forecast(filled, HORIZON)["mean"]


def reproduce(bench: Bench) -> None:
    table = bench.table("nn5_reduced.csv").drop("date")
    series = [column.cast(float).to_numpy() for column in table]
    choose_from, test_from = len(table) - 2 * HORIZON, len(table) - HORIZON
    origins, rows, first = np.array([choose_from, test_from]) - 1, [], {}

    def mean_smape(paths: np.ndarray) -> float:
        return float(
            np.mean([_smape(v[test_from:], p) for v, p in zip(series, paths, strict=True)])
        )

    for name, (setup, count, own, competition) in PAPER.items():
        seeds = bench.seeds(count)
        calls = [(setup, s, v, choose_from, HORIZON, origins) for v in series for s in seeds]
        runs = bench.each(forecasts, calls).reshape(len(series), len(seeds), 2, HORIZON)
        earlier = np.array(
            [
                [_smape(values[choose_from:test_from], run[0]) for run in own_runs]
                for values, own_runs in zip(series, runs, strict=True)
            ]
        )
        chosen = runs[np.arange(len(series)), earlier.argmin(axis=1), 1]
        rows.append(
            [name, len(seeds), beside(earlier.mean(), own), beside(mean_smape(chosen), competition)]
        )
        first[name] = chosen[0]
    for strategy in DEFAULTS:
        seeds, setup = bench.seeds(3), Setup(strategy, "default")
        calls = [(setup, s, v, test_from, HORIZON, origins[1:]) for s in seeds for v in series]
        runs = bench.each(forecasts, calls).reshape(len(seeds), len(series), HORIZON)
        name = f"`{strategy}`, `default`"
        rows.append([name, len(seeds), "", float(np.mean([mean_smape(paths) for paths in runs]))])
        first[name] = runs[0, 0]
    weekly = Setup("seasonal_naive", "default", {"season": 7})
    repeated = [forecasts(weekly, 0, v, test_from, HORIZON, origins[1:])[0] for v in series]
    rows.append(["`seasonal_naive`", 1, "", mean_smape(repeated)])
    rows.append(["StatsForecast AutoETS", 1, "", mean_smape([_ets(v[:test_from]) for v in series])])
    print_table(["sMAPE", "Runs a series", "Days 680 to 735", "The last 56 days"], rows)

    with bench.plot("garcia-pedrero", f"{table.columns[0]}: the last 56 days") as (panel,):
        panel.plot(series[0][test_from:], "k", linewidth=1, label="Withdrawals")
        for name in ("`wavelet_hcnn`", "`wavelet_hcnn`, `default`"):
            panel.plot(first[name], label=name.replace("`", ""))

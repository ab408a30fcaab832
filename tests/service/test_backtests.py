import numpy as np
import polars as pl
import pytest
from utilsforecast import losses

from harness import ENDLESS, assert_problem, eventually
from signals import stamps, wave

T = stamps(400)
DECILES = [level / 10 for level in range(1, 10)]


def backtest(service, series, **fields):
    body = {"series": series, "horizon": 6, "strategies": ["naive", "linear"], **fields}
    started = service.http.post("/v1/backtests", json=body)
    assert started.status_code == 202, started.text
    done = service.call("GET", started.headers["location"], wait=140)
    assert done["status"] == "succeeded", done
    return done


def test_the_metrics_agree_with_an_independent_library(service, name):
    values = wave(400)
    values[[385, 397]] = np.nan
    service.send(name, values)
    done = backtest(service, name, origins=8, stride=4, quantiles=DECILES)
    assert [result["strategy"] for result in done["results"]] == ["linear", "naive"]
    assert [window["origin"] for window in done["windows"]] == T[365:394:4]
    assert done["windows"][-1]["times"] == T[394:]
    training = pl.DataFrame({"unique_id": 0, "ds": range(366), "y": values[:366]})
    for result in done["results"]:
        rows = pl.concat(
            pl.DataFrame(
                {
                    "unique_id": 0,
                    "ds": range(6),
                    "y": w["actual"],
                    "m": f["values"],
                    **f["quantiles"],
                }
            )
            for w, f in zip(done["windows"], result["forecasts"], strict=True)
        ).drop_nulls()
        banded = rows.rename({"0.1": "m-lo-80", "0.9": "m-hi-80"})
        theirs = {
            "mae": losses.mae(rows, ["m"])["m"][0],
            "rmse": losses.rmse(rows, ["m"])["m"][0],
            "mape": 100 * losses.mape(rows, ["m"])["m"][0],
            "smape": 200 * losses.smape(rows, ["m"])["m"][0],
            "mase": losses.mase(rows, ["m"], 1, training)["m"][0],
            "pinball": losses.mqloss(rows, {"m": list(map(str, DECILES))}, np.array(DECILES))["m"][
                0
            ],
            "coverage_80": losses.coverage(banded, ["m"], 80)["m"][0],
        }
        assert {key: result["metrics"][key] for key in theirs} == pytest.approx(theirs)
        by_step = losses.mae(rows.with_columns(unique_id="ds"), ["m"]).sort("unique_id")["m"]
        assert result["metrics"]["per_step"]["mae"] == pytest.approx(by_step.to_list())


@pytest.mark.parametrize("refit_every", [None, 2])
def test_each_forecast_is_that_of_a_model_trained_up_to_its_refit(service, name, refit_every):
    service.send(name, wave(400))
    done = backtest(service, name, strategies=["linear"], origins=4, refit_every=refit_every)
    last = done["results"][0]["forecasts"][-1]
    service.train(name, until=done["windows"][refit_every or 0]["origin"])
    served = service.forecast(name, origin=last["origin"])
    assert last["values"] == pytest.approx(served["values"])
    assert last["quantiles"]["0.9"] == pytest.approx(served["quantiles"]["0.9"])


def test_a_strategy_that_fails_is_told_and_the_others_are_compared(service, name):
    service.send(name, wave(400))
    params = {"learning_rate": 10, "skip": True}
    wild = {"strategy": "recurrent_mlp", "preset": "paper", "params": params}
    good, bad = backtest(service, name, strategies=[wild, "naive"])["results"]
    assert (good["metrics"]["origins"], bad["metrics"]) == (20, None)
    assert "diverged" in bad["error"]


def test_a_backtest_is_listed_cancelled_and_deleted(service, name):
    service.send(name, wave(400))
    body = {"series": name, "horizon": 6, "strategies": [ENDLESS], "time_budget": 600}
    path = service.http.post("/v1/backtests", json=body).headers["location"]
    eventually(lambda: service.call("GET", path)["status"] == "running")
    assert service.call("GET", "/v1/backtests")["items"][0]["series"] == name
    assert service.call("POST", f"{path}/cancel")["status"] == "cancelled"
    service.call("DELETE", path)
    assert_problem(service.http.get(path), 404, "no backtest")
    [result] = backtest(service, name, strategies=["naive"])["results"]
    assert (result["strategy"], result["metrics"]["origins"]) == ("naive", 20)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"origins": 100}, "fewer `origins`"),
        ({"origins": 64}, "Before the first of 64"),
        ({"strategies": ["magic"]}, "no strategy 'magic'"),
        ({"strategies": []}, "`strategies`"),
        ({"horizon": 2_000, "origins": 1_000}, "would hold"),
    ],
)
def test_a_backtest_that_cannot_work_is_refused_at_once(service, name, fields, words):
    service.send(name, wave(400))
    body = {"series": name, "horizon": 6, "strategies": ["linear"], **fields}
    assert_problem(service.http.post("/v1/backtests", json=body), 422, words)

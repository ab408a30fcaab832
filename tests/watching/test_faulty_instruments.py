"""An instrument's faults, through forecasts, backtests and watches on a real store."""

import numpy as np
import pytest

from forerun.backtesting.schemas import BacktestRequest
from forerun.forecasting.forecasts import Forecaster
from forerun.forecasting.quick_forecasts import make_quick_forecast
from forerun.forecasting.recent import read_recent
from forerun.forecasting.schemas import ForecastRequest
from forerun.training.history import load_history
from replaying.stage import NAME
from signals import counter, stamps, wave

TIMES = stamps(400)
# Nothing here depends on the database.
pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def forecast(stage, trained, **fields):
    if not trained:
        return make_quick_forecast(
            stage.database, ForecastRequest(series=NAME, horizon=6, **fields)
        )
    request, loaded = ForecastRequest(model=NAME, **fields), stage.version(None)
    with stage.database.read() as connection:
        recent = read_recent(connection, request, loaded)
    return Forecaster(loaded.model, 1, request).forecast_one(recent)


def send(stage, values, trained):
    """`trained` is how many of the values a model is trained on, if any."""
    stage.send(values[: trained or None])
    if trained:
        stage.train(horizon=6, strategy="linear")
        stage.send(values[trained:])


def saying(made, words):
    return [warning for warning in made.warnings if words in warning]


@pytest.mark.parametrize("trained", [0, 250, 299], ids=["quick", "trained before", "trained after"])
def test_a_forecast_after_a_change_of_unit_is_in_the_new_one(stage, trained):
    send(stage, wave(300) * np.where(np.arange(300) < 285, 1_000, 1), trained)
    made = forecast(stage, trained, limits=[{"above": 18}, {"above": 40}])
    assert made.values == pytest.approx(wave(306, noise=0)[300:], abs=0.7)
    assert [round(limit.probability) for limit in made.limits] == [1, 0]
    [warning] = saying(made, "unit")
    assert TIMES[285] in warning


@pytest.mark.parametrize("trained", [0, 250])
def test_a_catch_up_is_no_burst_and_an_earlier_origin_knows_nothing_of_it(stage, trained):
    totals = counter(300)
    totals[280:297] = totals[279]
    send(stage, totals, trained)
    made = forecast(stage, trained)
    assert made.values[-1] - totals[-1] == pytest.approx(300, rel=0.2)
    [warning] = saying(made, "froze")
    assert (TIMES[279] in warning, TIMES[297] in warning) == (True, True)
    assert saying(forecast(stage, trained, origin=TIMES[296]), "froze") == []


def test_a_code_raises_no_alert_but_a_real_burst_does(stage):
    values = wave(330)
    values[[50, 120, 121, 200, 290, 304, 311]] = 65_535
    stage.send(values[:300])
    limits = [{"above": 100}]
    stage.tick(
        watch := stage.watch(model=None, series=NAME, horizon=6, limits=limits, retrain=False)
    )
    stage.play(watch, values[300:312], every=3)
    made = forecast(stage, False, limits=limits)
    assert (made.limits[0].already_crossed, made.limits[0].probability < 0.05) == (False, True)
    assert (len(saying(made, "error code")), stage.alerts()) == (1, [])
    stage.play(watch, [20, 412.5, 20], every=3)
    assert (stage.alerts()[0].kind, stage.alerts()[0].reading) == ("limit", 412.5)


def test_a_backtest_judges_faults_only_by_what_its_first_fit_sees(stage):
    values = wave(300) * np.where(np.arange(300) < 280, 1_000, 1)
    stage.send(values)
    request = BacktestRequest(series=NAME, horizon=6, origins=10)
    with stage.database.read() as connection:
        history = load_history(connection, NAME, request, None, None)
    assert (np.array_equal(history.grid.values, values), history.warnings) == (True, ())

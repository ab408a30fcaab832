"""`wears`, from a series' setting, a request or a watch to the history that paths are made from."""

import pytest

from forerun.forecasting.forecasts import to_case
from forerun.forecasting.recent import read_stored
from forerun.series import catalogue
from forerun.watching.evaluation.models import forecast_options
from forerun.watching.schemas import WatchRequest
from forerun_models.model.fitted import components_of
from forerun_models.model.rows import prepare
from harness import assert_problem
from replaying.stage import NAME
from signals import wave


def test_a_watch_or_a_request_overrides_the_series_and_the_library_is_told(stage):
    stage.send(wave(100))
    loaded, told = stage.train(horizon=6, strategy="naive"), {}
    for on_series in (False, True):
        for asked in (None, False, True):
            request = forecast_options(WatchRequest(model=NAME, wears=asked), None)
            with stage.database.write() as connection:
                found = catalogue.change(connection, 1, {"wears": on_series})
                case = to_case(read_stored(connection, found, request, loaded), None)
            [piece] = prepare(components_of(loaded.model), [case], 6).pieces
            told[on_series, asked] = piece.history.wears
    assert [key for key in told if told[key]] == [(False, True), (True, None), (True, True)]


def test_a_watch_shows_its_setting_and_null_leaves_it_to_the_series(stage):
    stage.send(wave(100))
    watch = stage.watch(model=None, series=NAME, horizon=6, wears=True)
    assert stage.shown(watch).wears is True
    stage.change(watch, wears=None)
    assert stage.shown(watch).wears is None


@pytest.mark.parametrize("cleared", [False, None])
def test_a_series_keeps_its_setting_until_that_is_changed(service, name, cleared):
    service.send(name, wave(30))
    path = f"/v1/series/{service.series(name)['id']}"
    assert service.series(name)["wears"] is False
    assert service.call("PATCH", path, {"wears": True})["wears"] is True
    assert service.call("PATCH", path, {"unit": "mm"})["wears"] is True
    assert_problem(service.http.patch(path, json={"wears": "yes"}), 422, "wears")
    assert service.call("PATCH", path, {"wears": cleared})["wears"] is False

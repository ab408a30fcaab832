from harness import assert_problem
from signals import wave


def test_versions_are_promoted_and_rolled_back(service, name):
    service.send(name, wave(200))
    service.train(name, strategy="naive", promote=False)
    assert_problem(service.http.post("/v1/forecasts", json={"model": name}), 409, "no live version")
    run = service.train(name)
    service.train(name, strategy="seasonal_naive", promote=False)
    assert service.forecast(name)["version"] == 2
    assert service.forecast(name, version=3)["strategy"] == "seasonal_naive"
    model = service.call("PUT", f"/v1/models/{name}/live", {"version": 1})
    assert (model["live"], [v["version"] for v in model["versions"]]) == (1, [1, 2, 3])
    assert model in service.call("GET", "/v1/models", limit=1_000)["items"]
    assert service.forecast(name)["strategy"] == "naive"
    version = service.call("GET", f"/v1/models/{name}/versions/2")
    assert (version["live"], version["run"], version["seasons"]) == (False, run["id"], [24])
    assert (version["metrics"], version["params"]) == (run["metrics"], run["chosen_params"])
    assert_problem(service.http.put(f"/v1/models/{name}/live", json={"version": 4}), 404, "4")


def test_a_model_made_again_under_a_deleted_name_is_not_served_from_the_cache(service, name):
    service.send(name, wave(200))
    service.train(name)
    service.forecast(name)
    service.call("DELETE", f"/v1/models/{name}")
    assert_problem(service.http.post("/v1/forecasts", json={"model": name}), 404, "no model")
    service.train(name, strategy="naive")
    assert [service.forecast(name)[field] for field in ("version", "strategy")] == [1, "naive"]


def test_an_exported_version_imports_and_forecasts_the_same(service, name):
    service.send(name, wave(200))
    service.train(name, strategy="mo_lstm")
    artifact, path = service.artifact(name), f"/v1/models/{name}.copy/versions"
    assert_problem(service.http.post(path, content=artifact[:-8]), 422, "damaged")
    assert service.http.get(f"/v1/models/{name}.copy").status_code == 404
    reply = service.http.post(path, content=artifact)
    assert (reply.status_code, reply.headers["Location"]) == (201, f"{path}/1")
    assert service.forecast(f"{name}.copy")["quantiles"] == service.forecast(name)["quantiles"]


def test_a_damaged_version_cannot_go_live_and_the_old_one_keeps_serving(service, name):
    service.send(name, wave(200))
    service.train(name)
    run = service.train(name, strategy="naive", promote=False)
    service.store.execute(
        "UPDATE versions SET artifact = :junk WHERE run_id = :id", junk=b"junk", id=run["id"]
    )
    assert_problem(service.http.put(f"/v1/models/{name}/live", json={"version": 2}), 409, "damaged")
    assert service.forecast(name)["version"] == 1


def test_a_corrupt_artifact_is_told_and_leaves_the_other_models_serving(service, name):
    service.send(name, wave(200))
    service.train(name, strategy="naive")
    service.train(name)
    service.store.execute(
        "UPDATE versions SET artifact = substr(artifact, 1, 500) "
        "WHERE number = 2 AND model_id = (SELECT id FROM models WHERE name = :name)",
        name=name,
    )
    assert_problem(service.http.post("/v1/forecasts", json={"model": name}), 409, "damaged")
    assert service.forecast(name, version=1)["strategy"] == "naive"
    service.call("PUT", f"/v1/models/{name}/live", {"version": 1})
    assert_problem(service.http.put(f"/v1/models/{name}/live", json={"version": 2}), 409, "damaged")
    assert service.forecast(name)["version"] == 1

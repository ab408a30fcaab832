"""The service with a pretrained model, through its makers' package."""

import hashlib
import os
from pathlib import Path

import pytest

from harness import Service, assert_problem, eventually, forerun, is_gone, new_store
from signals import wave


@pytest.fixture
def sqlite(tmp_path):
    with new_store("sqlite", tmp_path) as store:
        yield store


@pytest.fixture
def untrained(tmp_path):
    """A tiny Chronos-2 with random weights, so that nothing is downloaded."""
    from chronos.chronos2.config import Chronos2CoreConfig
    from chronos.chronos2.model import Chronos2Model

    patches = {"input_patch_size": 16, "input_patch_stride": 16, "output_patch_size": 16}
    own = patches | {
        "context_length": 512,
        "max_output_patches": 8,
        "quantiles": [n / 10 for n in range(1, 10)],
    }
    own["use_reg_token"] = True
    sizes = {"d_model": 16, "d_ff": 16, "d_kv": 8, "num_heads": 2, "num_layers": 1}
    config = Chronos2CoreConfig(
        **sizes, chronos_config=own, chronos_pipeline_class="Chronos2Pipeline"
    )
    Chronos2Model(config).save_pretrained(tmp_path / "tiny")
    return tmp_path / "tiny"


def holders(service):
    alive = (own for own in service.descendants() if not is_gone(own))
    return [own for own in alive if "forerun.pretrained.server" in own.cmdline()]


def test_one_process_serves_runs_forecasts_and_watches_and_they_outlive_it(sqlite, untrained):
    with Service(sqlite, pretrained=untrained) as service:
        for name in ["plan", *(f"s{number:02d}" for number in range(21))]:
            service.send(name, wave(212 if name == "plan" else 200))
        run = service.train("m", series="s00", strategy="pretrained", future_covariates=["plan"])
        digest = hashlib.sha256((untrained / "model.safetensors").read_bytes()).hexdigest()
        assert run["pretrained"] == {"name": "tiny", "sha256": digest, "share": 1, "gain": None}
        made, without = (service.forecast("m", pretrained=given) for given in (None, False))
        assert (made["pretrained_share"], without["pretrained_share"]) == (1, 0)
        assert made["values"] != without["values"]
        assert "pretrained" in [
            own["name"] for own in service.call("GET", "/v1/strategies")["items"]
        ]
        [holder] = holders(service)
        assert "torch" not in Path(f"/proc/{service.process.pid}/maps").read_text()

        def batch_shares(prefix, **more):
            body = {"series": {"prefix": prefix}, "horizon": 6, **more}
            items = service.call("POST", "/v1/forecasts/batch", body)["items"]
            return {item["pretrained_share"] > 0 for item in items}

        assert batch_shares("s2") == batch_shares("s", pretrained=True) == {True}
        assert batch_shares("s") == {False}
        service.call("PUT", "/v1/watches/w", {"model": "m", "retrain": False})
        [issued] = eventually(lambda: service.call("GET", "/v1/watches/w/forecasts")["items"])
        assert issued["values"] == pytest.approx(made["values"], rel=1e-4)
        holder.kill()
        eventually(lambda: is_gone(holder))
        alone = service.forecast("m")
        assert (alone["values"], alone["pretrained_share"]) == (without["values"], 0)
        assert any("is not running" in warning for warning in alone["warnings"])
        eventually(lambda: service.forecast("m")["pretrained_share"])
        [holder] = holders(service)
        service.process.kill()
        eventually(lambda: is_gone(holder))
    with Service(sqlite, "--no-worker") as service:
        assert service.call("GET", "/readyz")["pretrained"] is None
        assert any("no weights here" in warning for warning in service.forecast("m")["warnings"])
        body = {"model": "n", "series": "s00", "horizon": 3, "strategy": "pretrained"}
        assert_problem(service.http.post("/v1/runs", json=body), 422, "fetch-weights")


@pytest.mark.parametrize(
    ("setting", "flags", "code", "words"),
    [
        ("amazon/chronos-bolt-tiny", [], 1, "could not be downloaded"),
        ("amazon/chronos-bolt-tiny", ["--optional"], 0, "works without it"),
        ("./nowhere", [], 1, "has no model.safetensors"),
        ("chronos", [], 1, "Hugging Face id"),
        ("None", [], 0, "nothing to download"),
    ],
)
def test_weights_that_cannot_be_fetched_are_told_of(sqlite, setting, flags, code, words):
    done = forerun(sqlite, "fetch-weights", *flags, pretrained=setting)
    assert (done.returncode, words in done.stdout + done.stderr) == (code, True), done.stderr


@pytest.mark.slow
def test_a_real_checkpoint_is_fetched_and_forecasts_a_cycle(sqlite, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path / "hub"))
    with monkeypatch.context() as online:
        online.delenv("HF_HUB_OFFLINE")
        done = forerun(sqlite, "fetch-weights", pretrained=(name := "amazon/chronos-bolt-tiny"))
    if done.returncode and not os.environ.get("FORERUN_TEST_PEERS"):
        pytest.skip(done.stderr)
    assert done.returncode == 0, done.stderr
    with Service(sqlite, pretrained=name) as service:
        service.send("m", wave(424)[:400])
        service.train("m", strategy="pretrained", horizon=24)
        made = service.forecast("m", limits=[{"above": 22}, {"above": 40}])
        assert (made["pretrained_share"], made["values"]) == (
            1,
            pytest.approx(wave(424)[400:], abs=2),
        )
        assert [round(limit["probability"]) for limit in made["limits"]] == [1, 0]
        assert service.train("auto", series="m", strategy="auto")["pretrained"]["gain"] is not None

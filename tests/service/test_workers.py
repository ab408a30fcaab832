"""The API and its workers as separate processes that start and stop."""

import pytest

from harness import Process, Service, eventually, is_gone
from signals import wave


def test_runs_wait_for_a_worker_on_their_queue(store):
    with Service(store, "--no-worker") as service:
        service.send("s", wave(200))
        cpu = service.start("s", strategy="naive")
        gpu = service.start("s", strategy="mo_lstm", device="cuda")
        # As if the API had died between storing this run and enqueueing its job.
        store.execute(
            "INSERT INTO runs (id, model, request, step, queue, status, progress, created) "
            "SELECT 'lost', model, request, step, queue, status, 0, created FROM runs "
            "WHERE id = :id",
            id=cpu["id"],
        )
        with Process(store, "worker", "--queue", "cpu"):
            for run in (cpu, {"id": "lost"}):
                assert service.run(run, wait=140)["status"] == "succeeded"
            waiting = service.run(gpu, wait=0.5)
            assert waiting["status"] == "queued"
            assert "forerun worker --queue gpu" in waiting["warnings"][0]
        with Process(store, "worker", "--queue", "gpu"):
            ended = service.run(gpu, wait=140)
        assert ended["status"] == "succeeded" or "no CUDA device" in ended["error"]


@pytest.mark.slow
def test_a_run_outlives_a_killed_worker_and_a_restart_with_one_version_and_no_orphan(store):
    with Service(store, worker_timeout=2) as service:
        service.send("s", wave(300))
        run = service.start_endless("s", time_budget=5)
        started, trainer = service.run(run)["started"], service.trainer()
        trainer.parent().kill()
        eventually(lambda: is_gone(trainer))
        eventually(lambda: service.run(run)["started"] != started)
        family = service.descendants()
        assert service.trainer() in family
        service.process.terminate()
        assert service.process.wait(60) == 0
        eventually(lambda: all(is_gone(process) for process in family))
    assert store.execute("SELECT status FROM runs") == [("queued",)]
    with Service(store) as service:
        assert service.run(run, wait=140)["status"] == "succeeded"
        assert len(service.call("GET", "/v1/models/s")["versions"]) == 1
        family = service.descendants()
        assert service.trainer() in family
        service.process.kill()
        eventually(lambda: all(is_gone(process) for process in family))

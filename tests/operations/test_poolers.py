"""Postgres behind PgBouncer."""

import psycopg
import pytest

from harness import BACKENDS, Service, Store, forerun
from peers import own_postgres, pgbouncer
from signals import wave


@pytest.fixture(scope="module", params=BACKENDS[1:])
def server():
    with own_postgres() as made:
        yield made


@pytest.mark.parametrize("round_robin", [0, 1])
def test_transaction_mode_is_refused_with_the_remedy_and_leaves_no_lock(
    server, tmp_path, round_robin
):
    with pgbouncer(server, "pool_mode = transaction", f"server_round_robin = {round_robin}") as url:
        # Two transactions at once leave two sessions in the pool.
        with psycopg.connect(url) as first, psycopg.connect(url) as second:
            first.execute("SELECT 1")
            second.execute("SELECT 1")
        result = forerun(Store(tmp_path, url), "migrate")
        assert (result.returncode, "pool_mode=session" in result.stderr) == (1, True), result.stderr
        assert (
            Store(tmp_path, url).execute("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'") == []
        )


@pytest.mark.slow
def test_session_mode_migrates_twice_and_then_trains_and_forecasts(server, tmp_path):
    with pgbouncer(server, "pool_mode = session", "default_pool_size = 50") as url:
        store = Store(tmp_path, url)
        assert forerun(store, "migrate").returncode == 0
        with Service(store) as service:
            service.send("oil", wave(200))
            service.train("oil")
            # The driver prepares a statement after its fifth use.
            assert len({tuple(service.forecast("oil")["values"]) for _ in range(12)}) == 1

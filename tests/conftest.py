import gc
import os
from contextlib import ExitStack
from functools import cache

import pytest
from hypothesis import settings

from harness import BACKENDS, Service, new_store

# No test finds the weights that this machine may have, or downloads any, unless it asks to.
os.environ |= {"HF_HUB_CACHE": os.devnull, "HF_HUB_OFFLINE": "1"}
# PyTorch and Numba make a great many lasting objects, which the garbage collector would keep
# visiting at its default of one collection per 700 allocations.
gc.set_threshold(50_000)
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


# The files that take longest start first, so that neither pytest process is left working alone at
# the end.
LONGEST_FIRST = [
    "test_schemathesis.py",
    "test_faults.py",
    "test_install.py",
    "test_hard_series.py",
    "test_pages.py",
    "test_contract.py",
    "test_docs.py",
    "test_watches.py",
    "test_drift.py",
    "test_own_models.py",
    "test_journeys.py",
    "test_frame.py",
    "test_runs.py",
    "test_stores.py",
    "test_workers.py",
]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: ranks.get(item.path.name, len(ranks)))


@pytest.fixture(scope="session")
def service_on(tmp_path_factory):
    """Gives a backend's shared service, which starts on first use and lasts for the session.

    Pytest keeps one value of a parametrized fixture at a time. If `service` owned the process, it
    would be restarted whenever the backend changed, which is twice in each file.
    """
    with ExitStack() as stack:

        @cache
        def start(backend):
            store = stack.enter_context(new_store(backend, tmp_path_factory.mktemp("service")))
            running = stack.enter_context(Service(store, webhook_hosts="127.0.0.1"))
            running.wait_for_workers(1)
            return running

        yield start


@pytest.fixture(scope="session", params=BACKENDS)
def service(request, service_on):
    """`forerun serve` with a warm worker, shared by tests that keep to their own names."""
    return service_on(request.param)


@pytest.fixture(params=BACKENDS)
def store(request, tmp_path):
    """An empty store of the test's own."""
    with new_store(request.param, tmp_path) as made:
        yield made


@pytest.fixture
def name(request):
    """A series or model name that no other test uses."""
    return "".join(c if c.isascii() and c.isalnum() else "-" for c in request.node.name)[:60] + str(
        abs(hash(request.node.nodeid)) % 10**8
    )

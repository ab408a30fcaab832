import pytest
from hypothesis import settings

from harness import BACKENDS, Service, new_store

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", params=BACKENDS)
def service(request, tmp_path_factory):
    """`forerun serve` with a warm worker, shared by tests that keep to their own names."""
    with (
        new_store(request.param, tmp_path_factory.mktemp("service")) as store,
        Service(store) as running,
    ):
        running.wait_for_workers(1)
        yield running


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

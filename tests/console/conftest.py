import pytest

from browsing import chromium, tab
from harness import Service, new_store


# Not for the session: Playwright's event loop would stay in the way of other tests.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    """The pages see only the API, so one database is enough."""
    with (
        new_store("sqlite", tmp_path_factory.mktemp("console")) as store,
        Service(store) as running,
    ):
        yield running


@pytest.fixture
def page(browser, service):
    with tab(browser, service) as opened:
        yield opened

from contextlib import closing

import pytest

from forerun.base.times import HOUR
from harness import new_store
from replaying.stage import Stage


@pytest.fixture
def stage(store):
    """Hourly readings on a real store, with a clock that the test moves by `stage.count`."""
    with closing(Stage(store.settings(), HOUR)) as made:
        made.count = 1_000
        yield made


@pytest.fixture
def sqlite(tmp_path):
    with new_store("sqlite", tmp_path) as store:
        yield store

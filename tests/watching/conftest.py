from contextlib import closing

import pytest

from forerun.base.times import HOUR
from replaying.stage import Stage


@pytest.fixture
def stage(store):
    """Hourly readings on a real store, with a clock that moves as they are sent."""
    with closing(Stage(store.settings(), HOUR)) as made:
        yield made

"""What the tests of `forerun pull` share."""

import json
import os
import shlex
import time
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

from forerun.base.settings import Settings
from forerun.cli.handlers.pulling import Options
from harness import forerun

MANUAL = Path(__file__).parents[1] / "docs" / "history.md"
SECOND = 10**9
# A whole hour, in seconds, that is too old for any pull to wait for late readings of it.
END = int(time.time()) // 3_600 * 3_600 - 3_600


def stored(store):
    """Each series' values by their time in nanoseconds."""
    series = defaultdict(dict)
    rows = "SELECT name, time, value FROM points JOIN series ON id = series_id ORDER BY time"
    for name, moment, value in store.execute(rows):
        series[name][moment] = value
    return dict(series)


def tags(store):
    rows = store.execute("SELECT name, CAST(tags AS TEXT) FROM series")
    return {name: json.loads(text) for name, text in rows}


def flags(since="30d", until=None, follow=False, afresh=False, url=None):
    """For a pull in the test's own process, which starts far more quickly than a command."""
    return Options(since, until, follow, afresh, url)


def settings_of(store, **settings):
    with patch.dict(os.environ, store.environment(**settings), clear=True):
        return Settings()


def type_the_manual(store, made_up, real, **settings):
    """Run each of its commands that has the made-up address, with the real one in its place."""
    for line in MANUAL.read_text().splitlines():
        if line.startswith("forerun pull") and made_up in line:
            done = forerun(store, *shlex.split(line.replace(made_up, real))[1:], **settings)
            assert done.returncode == 0, done.stderr


def listed(store):
    """All that a user sees of the series. Their `revision` changes with any overwrite."""
    return store.execute('SELECT id, name, points, "first", "last", CAST(tags AS TEXT) FROM series')

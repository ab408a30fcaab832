"""Disks with tags, for the tests of watches."""

from datetime import UTC, datetime, timedelta

import numpy as np

from forerun.formats.batch import Batch
from signals import stamps

RULE = {"series": {"prefix": "used"}, "horizon": 48, "limits": [{"above": 90}], "retrain": False}


def usage(level, rate=0.0, count=60):
    """Hourly readings that end at `level`."""
    return level + rate * np.arange(1 - count, 1) + np.random.default_rng(0).normal(0, 0.02, count)


def named(stem, tags):
    return ",".join([stem, *(f"{key}={value}" for key, value in tags.items())])


def stage_disk(stage, values, stem="used", hours_ago=0, **tags):
    times = stage.now - 1_000 - (np.arange(len(values))[::-1] + hours_ago) * stage.step
    stage.write(Batch(name := named(stem, tags), times, np.asarray(values, float), True, tags=tags))
    return name


def send_disk(service, stem, values, hours_ago=0, **tags):
    hours = timedelta(hours=len(values) - 1 + hours_ago)
    times = stamps(len(values), start=datetime.now(UTC).replace(microsecond=0) - hours)
    body = {"series": named(stem, tags), "tags": tags, "times": times, "values": list(values)}
    service.call("POST", "/v1/points", body)
    return body["series"]

"""Reading a made-up file, for tests."""

import io

import numpy as np

from forerun.base.times import format_time
from forerun.formats.files.options import FileOptions
from forerun.formats.files.reader import read_file


def content_of(data, max_bytes=2**31, **options):
    file = io.BytesIO(data.encode() if isinstance(data, str) else data)
    return read_file(file, FileOptions(**options), max_bytes)


def read(data, **options):
    """Each series' readings by their time, with None for a missing one, and the warnings."""
    content = content_of(data, **options)
    found = {
        each.batch.series: {
            format_time(time, each.batch.clock): None if np.isnan(value) else value
            for time, value in zip(each.times.tolist(), each.batch.values.tolist(), strict=True)
        }
        for each in content.series
    }
    return found, " ".join(content.warnings)


def units(data, **options):
    return [each.batch.unit for each in content_of(data, **options).series]

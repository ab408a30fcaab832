"""Prometheus remote write 1.0: a protobuf `WriteRequest` in a Snappy block."""

from functools import cache, lru_cache
from math import isfinite
from typing import Any

import cramjam
import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from forerun.base.errors import MalformedError, TooLargeError, quote
from forerun.base.times import EARLIEST, FIRST_YEAR, LAST_YEAR, LATEST
from forerun.formats.batch import Batch
from forerun.formats.limits import MAX_SERIES_AT_ONCE
from forerun.formats.names import metric_name

_MILLISECOND = 10**6
# The most bytes of labels whose series name is cached. It only bounds memory.
_MAX_CACHED_LABELS = 1_000
_Field = descriptor_pb2.FieldDescriptorProto
# Fields are numbered from 1, in this order. Others, such as metadata and histograms, are skipped.
# Labels stay as bytes, which makes them a key for the cache of names.
_MESSAGES = {
    "Label": {"name": _Field.TYPE_BYTES, "value": _Field.TYPE_BYTES},
    "Sample": {"value": _Field.TYPE_DOUBLE, "time": _Field.TYPE_INT64},
    "TimeSeries": {"labels": _Field.TYPE_BYTES, "samples": _Field.TYPE_MESSAGE},
    "WriteRequest": {"series": _Field.TYPE_BYTES},
}


@cache
def _message(name: str) -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="remote_write.proto", syntax="proto3")
    for message, fields in _MESSAGES.items():
        descriptor = file.message_type.add(name=message)
        for number, (field, kind) in enumerate(fields.items(), 1):
            many = message in ("TimeSeries", "WriteRequest")
            descriptor.field.add(
                name=field,
                number=number,
                type=kind,
                label=_Field.LABEL_REPEATED if many else _Field.LABEL_OPTIONAL,
                type_name="Sample" if kind == _Field.TYPE_MESSAGE else None,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def read_remote_write(body: bytes, max_bytes: int) -> tuple[list[Batch], list[str]]:
    """The good series, and what is wrong with the others.

    NaN, infinity and the marker that ends a series are not readings, and are passed over.
    """
    batches, faults = list[Batch](), list[str]()
    try:
        if cramjam.snappy.decompress_raw_len(body) > max_bytes:
            raise TooLargeError(
                f"The body expands to more than {max_bytes:,} bytes. Lower `max_samples_per_send`, "
                "or raise FORERUN_MAX_BODY_BYTES."
            )
        expanded = bytes(cramjam.snappy.decompress_raw(body)) if body else b""
        entries = _message("WriteRequest").FromString(expanded).series
        if len(entries) > MAX_SERIES_AT_ONCE:
            raise TooLargeError(
                f"There are more than {MAX_SERIES_AT_ONCE:,} series in one request. Lower "
                "`max_samples_per_send`."
            )
        for number, entry in enumerate(entries, 1):
            try:
                batches += _batch(_message("TimeSeries").FromString(entry))
            except ValueError as error:
                faults.append(f"Series {number}: {error}.")
    except cramjam.DecompressionError as error:
        raise MalformedError(f"The body is not a Snappy block: {error}.") from error
    except DecodeError as error:
        raise MalformedError("The body is not a remote-write 1.0 `WriteRequest`.") from error
    return batches, faults


def _batch(series: Any) -> list[Batch]:
    samples = [(s.time * _MILLISECOND, s.value) for s in series.samples if isfinite(s.value)]
    if not samples:
        return []
    labels = tuple(series.labels)
    small = sum(map(len, labels)) <= _MAX_CACHED_LABELS
    name, tags = (_source if small else _source.__wrapped__)(labels)
    times, values = zip(*samples, strict=True)
    if min(times) < EARLIEST or max(times) > LATEST:
        raise ValueError(f"{quote(name)} has a time outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return [Batch(name, np.array(times), np.array(values), True, tags=tags)]


@lru_cache(maxsize=20_000)
def _source(labels: tuple[bytes, ...]) -> tuple[str, dict[str, str]]:
    pairs = [_message("Label").FromString(label) for label in labels]
    tags = {
        pair.name.decode(errors="surrogateescape"): pair.value.decode(errors="surrogateescape")
        for pair in pairs
    }
    if len(tags) < len(pairs) or "" in tags:
        raise ValueError("a label has no name, or comes twice")
    metric = tags.pop("__name__", "")
    if not metric:
        raise ValueError("it has no `__name__` label")
    # To Prometheus, an empty label is no label.
    tags = {name: value for name, value in tags.items() if value}
    return metric_name(metric, tags), tags

"""Prometheus remote write, encoded by hand so that the tests do not share the reader's schema."""

import struct

import cramjam

STALE = struct.unpack("<d", struct.pack("<Q", 0x7FF0000000000002))[0]


def varint(number):
    number %= 2**64
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def nested(field, content):
    return varint(field << 3 | 2) + varint(len(content)) + content


def time_series(labels, samples):
    """`samples` are (milliseconds, value). A zero is left out, as on the wire."""
    pairs = labels.items() if isinstance(labels, dict) else labels
    parts = [nested(1, nested(1, k.encode()) + nested(2, v.encode())) for k, v in pairs]
    for time, value in samples:
        number = b"\x09" + struct.pack("<d", value) if value else b""
        parts.append(nested(2, number + b"\x10" + varint(time)))
    return nested(1, b"".join(parts))


def packed(*parts):
    return bytes(cramjam.snappy.compress_raw(b"".join(parts)))

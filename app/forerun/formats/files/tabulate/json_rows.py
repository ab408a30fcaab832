"""JSON Lines, or one JSON document of records, as a table."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from forerun.base.errors import InvalidError, TooLargeError, quote
from forerun.formats.files.table import Chunk, Table, rows_in_a_chunk
from forerun.formats.files.tabulate.header_rows import unique_names
from forerun.formats.json_records import flatten, parse_json
from forerun.formats.limits import MAX_COLUMNS

# A document is parsed whole, and takes about ten times its size.
MAX_DOCUMENT = 64 * 2**20
# A line or an item's number, and its record.
Records = Iterator[tuple[int, dict[str, Any]]]


def is_record(line: str) -> bool:
    return bool(line.strip()) and not line.startswith(("#", "//"))


def line_records(blocks: Iterator[str], notes: list[str]) -> Records:
    fault = None
    for number, line in enumerate(chain.from_iterable(b.split("\n") for b in blocks), 1):
        if is_record(line):
            if fault:
                raise InvalidError(fault)
            try:
                record = parse_json(line.rstrip(", "))
            except ValueError as error:
                fault = f"Line {number} is not JSON: {str(error).replace('line 1 ', '')}."
                continue
            if not isinstance(record, dict):
                raise InvalidError(f"Line {number} is {quote(record)}, and not a JSON object.")
            yield number, record
    if fault and (note := f"{fault} It is the last, and was left out as cut off.") not in notes:
        notes.append(note)


def document_records(text: str) -> Records:
    """A list of objects, an object around one such list, or an object of columns."""
    try:
        document = parse_json(text)
    except ValueError as error:
        raise InvalidError(f"The file is not valid JSON: {error}.") from error
    while isinstance(document, dict):
        lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
        records = [value for value in lists.values() if isinstance(value[0], dict)]
        if len(records) == 1:
            document = records[0]
        elif lists and not records and len({len(value) for value in lists.values()}) == 1:
            lists = {{"times": "time", "values": "value"}.get(k, k): v for k, v in lists.items()}
            name = {"series": document["series"]} if isinstance(document.get("series"), str) else {}
            rows = zip(*lists.values(), strict=True)
            document = [name | dict(zip(lists, row, strict=True)) for row in rows]
        else:
            document = [document] if not lists else None
    if not isinstance(document, list) or not all(isinstance(item, dict) for item in document):
        raise InvalidError(
            'The JSON must be a list of objects, as [{"time": ..., "flow": ...}], or an object of '
            "lists of one length."
        )
    return enumerate(document, 1)


def json_table(records: Callable[[], Records], notes: list[str]) -> Table:
    """`records` is gone through twice, since a key may first come in the last record."""
    keys: dict[str, None] = {}
    for number, record in records():
        keys |= _flat(record)
        if len(keys) > MAX_COLUMNS:
            raise TooLargeError(f"By line {number} there are more than {MAX_COLUMNS:,} keys.")

    def chunks() -> Iterator[Chunk]:
        remaining = records()
        while keys and (some := list(islice(remaining, rows_in_a_chunk(len(keys))))):
            flat = (_flat(record) for _, record in some)
            rows = [["" if (v := row.get(key)) is None else str(v) for key in keys] for row in flat]
            yield Chunk.of([number for number, _ in some], rows)

    return Table(unique_names(list(keys), notes), [""] * len(keys), chunks())


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    nested = not {dict, list}.isdisjoint(map(type, record.values()))
    return dict(flatten(record)) if nested else record

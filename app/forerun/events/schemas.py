"""An event as it is asked for, and as it is shown."""

from typing import Literal

from pydantic import BaseModel, Field

from forerun.base.database import Row
from forerun.base.fields import Strict, Text, TextOrInteger
from forerun.base.times import Time, format_moment, format_time
from forerun.series.selection.selectors import Selection, Selector

EventKind = Literal["silence"]


class EventRequest(Strict):
    series: Selection = Field(description="A name, a list or a selector.")
    kind: EventKind = Field(
        description="In a `silence`, alerts are recorded and not sent. One that still fires at its "
        "end is sent then."
    )
    start: TextOrInteger | None = Field(
        None, description="Included. RFC 3339, or a sample number. Empty: now."
    )
    end: TextOrInteger = Field(
        description="Not included. As `start`, or a duration after it, such as `2h`."
    )
    note: Text | None = None


class Event(BaseModel):
    id: int
    series: str | list[str] | Selector
    kind: EventKind
    start: Time
    end: Time | None
    note: str | None
    created: str
    warnings: list[str] = []

    @classmethod
    def of(cls, row: Row) -> "Event":
        return cls(
            id=row.id,
            series=row.series,
            kind=row.kind,
            start=format_time(row.start, row.clock),
            end=None if row.end is None else format_time(row.end, row.clock),
            note=row.note,
            created=format_moment(row.created),
        )

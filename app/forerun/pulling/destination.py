"""What a place that pulled readings go to must offer."""

from typing import NamedTuple, Protocol

from forerun.pulling.source import Readings


class CheckPoint(NamedTuple):
    """A reading that was copied. Finding it again shows that the store is still the same one."""

    series: str
    time: int


class Destination(Protocol):
    # How messages name it. It holds no password.
    place: str
    # Whether `write` can leave out the readings that a user retracted.
    sees_retractions: bool

    def write(self, readings: list[Readings], with_retracted: bool) -> list[Readings]:
        """Commit the readings, and return those that were not left out as retracted."""

    def has(self, check_point: CheckPoint) -> bool:
        """False if the reading is known never to have reached this store."""

    def close(self) -> None: ...

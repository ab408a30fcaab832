"""Storing MQTT messages in the order they came, and acknowledging each after its commit."""

import logging
import queue
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from paho.mqtt.client import MQTTMessage

from forerun.base.database import Database, is_transient
from forerun.base.errors import quote
from forerun.base.metrics import POINTS_WRITTEN
from forerun.base.settings import Settings
from forerun.base.times import SECOND
from forerun.formats.batch import count_points
from forerun.formats.mqtt_payloads import Payload, read_payload
from forerun.ingest.mqtt_session import update_session
from forerun.series import writing

# Messages that the broker may send ahead of their acknowledgements.
RECEIVE_MAXIMUM = 200
# Mosquitto 2.0 sends far past that window, so marks are kept by age: for longer than an
# acknowledgement takes to reach the broker.
_FINGERPRINT_AGE, _MAX_FINGERPRINTS = 10 * SECOND, 10_000
# A trickle is committed a few messages at a time, which spares the disk.
_LINGER_SECONDS, _FULL_BATCH = 0.05, 20
_WARN_EVERY_SECONDS = 60.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    message: MQTTMessage
    arrived: int
    acknowledge: Callable[[], None]

    def fingerprint(self) -> int:
        message = self.message
        return zlib.crc32(message.payload, zlib.crc32(f"{message.mid} {message.topic} ".encode()))


class MessageWriter:
    def __init__(self, database: Database, settings: Settings, recent: list[int]) -> None:
        self._database, self._settings = database, settings
        self._recent = OrderedDict.fromkeys(recent, time.time_ns())
        self._waiting = queue.Queue[Delivery](2 * RECEIVE_MAXIMUM)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt-writer")
        self._refused, self._quiet_until = 0, 0.0

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Store what is waiting, if the database takes it. The broker keeps the rest."""
        self._stop.set()
        self._thread.join()

    def put(self, delivery: Delivery) -> None:
        """Waits while the queue is full, which holds the broker back."""
        while not self._stop.is_set():
            with suppress(queue.Full):
                self._waiting.put(delivery, timeout=0.2)
                break

    def _run(self) -> None:
        while not (self._stop.is_set() and self._waiting.empty()):
            with suppress(queue.Empty):
                deliveries = self._gather()
                if not self._store([self._read(each) for each in deliveries]):
                    return
                for delivery in deliveries:
                    delivery.acknowledge()

    def _gather(self) -> list[Delivery]:
        deliveries = [self._waiting.get(timeout=0.2)]
        until = time.monotonic() + _LINGER_SECONDS
        with suppress(queue.Empty):
            while len(deliveries) < _FULL_BATCH:
                deliveries.append(self._waiting.get(timeout=max(until - time.monotonic(), 0)))
        return deliveries + [self._waiting.get() for _ in range(self._waiting.qsize())]

    def _read(self, delivery: Delivery) -> Payload:
        message = delivery.message
        if len(message.payload) > self._settings.max_body_bytes:
            payload = Payload(faults=["it is larger than FORERUN_MAX_BODY_BYTES"])
        else:
            payload = read_payload(message.topic, bytes(message.payload), delivery.arrived)
        if payload.faults:
            self._warn(f"on {quote(message.topic)}, {payload.faults[0]}")
        # With no time of its own, an old message would pass for a new reading.
        if payload.untimed and (
            message.retain or (message.dup and delivery.fingerprint() in self._recent)
        ):
            payload.batches = [
                batch
                for batch in payload.batches
                if batch.times is not None and batch.times[-1] < delivery.arrived
            ]
        elif payload.untimed and message.qos:
            self._keep_fingerprint(delivery)
        return payload

    def _keep_fingerprint(self, delivery: Delivery) -> None:
        recent, fingerprint = self._recent, delivery.fingerprint()
        recent[fingerprint] = delivery.arrived
        recent.move_to_end(fingerprint)
        while (
            len(recent) > _MAX_FINGERPRINTS
            or next(iter(recent.values())) < delivery.arrived - _FINGERPRINT_AGE
        ):
            recent.popitem(last=False)

    def _store(self, payloads: list[Payload]) -> bool:
        """Try until the database takes them. False if the service stopped first."""
        batches = [batch for payload in payloads for batch in payload.batches]
        while batches:
            try:
                with self._database.write() as connection:
                    refused = writing.write_accepted(connection, batches, self._settings.max_series)
                    if any(payload.untimed for payload in payloads):
                        update_session(connection, recent=list(self._recent))
            except Exception as error:
                passing = is_transient(error)
                cause = getattr(error, "orig", error)
                _log.warning("MQTT messages wait to be stored: %s", cause, exc_info=not passing)
                if self._stop.wait(2):
                    return False
            else:
                POINTS_WRITTEN.labels("mqtt").inc(count_points(batches, refused))
                for reason in refused.values():
                    self._warn(reason)
                break
        return True

    def _warn(self, reason: str) -> None:
        self._refused += 1
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _WARN_EVERY_SECONDS
            _log.warning("MQTT data was refused (%d time(s) so far): %s", self._refused, reason)

"""The connection to an MQTT broker, with a session that outlives it."""

import logging
import ssl
import sys
import threading
import time
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from forerun.base.database import Database
from forerun.base.errors import StartupError
from forerun.base.settings import Settings
from forerun.ingest.mqtt_session import open_session, update_session
from forerun.ingest.mqtt_writer import RECEIVE_MAXIMUM, Delivery, MessageWriter

# How long the broker keeps messages for a subscriber that is away. A guess.
_SESSION_SECONDS = 7 * 86_400
# Arrival times are this far apart at least, which leaves room for the readings of one message.
_ARRIVAL_GAP = 1_000
_log = logging.getLogger(__name__)


class Subscriber:
    """`ready` is true while the broker is connected and has granted the subscriptions."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._topics = database, settings.mqtt_topics
        self._url, self._is_v5 = urlsplit(settings.mqtt_url or ""), settings.mqtt_version == "5"
        with database.write() as connection:
            session = open_session(connection)
            # Kept until the broker has been told, which may be after another restart.
            update_session(connection, topics=sorted({*session.topics, *self._topics}))
        self._dropped = sorted({*session.topics} - {*self._topics})
        self._writer = MessageWriter(database, settings, session.recent)
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            settings.mqtt_client_id or session.client_id,
            clean_session=None if self._is_v5 else False,
            protocol=paho.MQTTv5 if self._is_v5 else paho.MQTTv311,
            manual_ack=True,
        )
        if user := settings.mqtt_username or unquote(self._url.username or ""):
            secret = settings.mqtt_password
            password = secret.get_secret_value() if secret else unquote(self._url.password or "")
            client.username_pw_set(user, password or None)
        if self._url.scheme == "mqtts":
            client.tls_set_context(_tls(settings))
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_connect_fail = self._connected, self._failed
        client.on_subscribe, client.on_unsubscribe = self._subscribed, self._unsubscribed
        client.on_message, client.on_disconnect = self._received, self._disconnected
        # A fault in a callback must not end the thread that reconnects.
        client.suppress_exceptions = True
        self._lock, self._connection = threading.Lock(), 0
        self._arrived, self._problem, self.ready = 0, "", False

    def start(self) -> None:
        """Connect in the background, and keep trying."""
        host = self._url.hostname or ""
        port = self._url.port or (8883 if self._url.scheme == "mqtts" else 1883)
        self._writer.start()
        if self._is_v5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = (
                _SESSION_SECONDS,
                RECEIVE_MAXIMUM,
            )
            self._client.connect_async(host, port, clean_start=False, properties=properties)
        else:
            self._client.connect_async(host, port)
        self._client.loop_start()

    def stop(self) -> None:
        self._writer.stop()
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: paho.Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if code.is_failure:
            self._report(f"refused the connection: {code}. Check the FORERUN_MQTT_* settings")
            return
        if self._dropped:
            client.unsubscribe(self._dropped)
        client.subscribe([(topic, 1) for topic in self._topics])

    def _subscribed(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        denied = [t for t, code in zip(self._topics, codes, strict=True) if code.is_failure]
        self.ready, self._problem = not denied, ""
        if denied:
            self._report(f"refused the topics {', '.join(denied)}")
        else:
            _log.info("Subscribed to %s on %s", ", ".join(self._topics), self._url.hostname)

    def _unsubscribed(self, *_: Any) -> None:
        with self._database.write() as connection:
            update_session(connection, topics=self._topics)
        self._dropped = []

    def _received(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        connection = self._connection

        def acknowledge() -> None:
            # A packet id means nothing on a later connection. The broker sends the message again.
            with self._lock:
                if connection == self._connection:
                    client.ack(message.mid, message.qos)

        self._arrived = max(time.time_ns(), self._arrived + _ARRIVAL_GAP)
        self._writer.put(Delivery(message, self._arrived, acknowledge))

    def _disconnected(self, _: Any, __: Any, ___: Any, code: ReasonCode, ____: Any) -> None:
        with self._lock:
            self._connection += 1
        if self.ready or not self._problem:
            self._report(f"closed the connection: {code}")
        self.ready = False

    def _failed(self, *_: Any) -> None:
        # paho calls this while it handles the error, and does not pass it.
        self._report(f"cannot be reached: {sys.exception()}")

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            _log.warning(
                "The MQTT broker %s %s. Forerun keeps trying.", self._url.hostname, problem
            )
        self._problem = problem


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.mqtt_ca_file)
        if settings.mqtt_cert_file:
            context.load_cert_chain(settings.mqtt_cert_file, settings.mqtt_key_file)
    except OSError as error:
        raise StartupError(
            f"The FORERUN_MQTT_*_FILE certificates cannot be read: {error}"
        ) from error
    return context

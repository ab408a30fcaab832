"""Servers on loopback that keep what alerts send them."""

import threading
import time
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from harness import free_port


@contextmanager
def receiver(*statuses, then=204):
    """The port of a server that answers with `statuses` and then `then`, and what it was sent.

    A status may be a pair, with the `Retry-After` to send.
    """
    calls, answers = [], iter(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            calls.append((self.path, dict(self.headers), body))
            if self.path == "/hangs":
                time.sleep(30)
            status, *pause = (
                answer if isinstance(answer := next(answers, then), tuple) else [answer]
            )
            self.send_response(status)
            for seconds in pause:
                self.send_header("Retry-After", seconds)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            # Opsgenie answers so, and Apprise needs it to.
            self.wfile.write(b'{"requestId": "1"}' * (status == 202))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port, calls
        server.shutdown()


@contextmanager
def mail_server():
    """Its port, and the mails that it was sent."""
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    server = Controller(Handler(), hostname="127.0.0.1", port=free_port(), ready_timeout=60)
    server.start()
    try:
        yield server.port, mails
    finally:
        server.stop()

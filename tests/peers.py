"""Real third-party programs, each started by the test that needs it, on loopback."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

import pytest

from harness import eventually, free_port


def program(name):
    """Its path. A test without it is skipped, unless FORERUN_TEST_PEERS says it must be there."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        assert not os.environ.get("FORERUN_TEST_PEERS"), f"{name} is not installed"
        pytest.skip(f"{name} is not installed")
    return path


@contextmanager
def running(command, port, folder):
    def listens():
        assert process.poll() is None, log.read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    log = folder / "peer.log"
    with (
        log.open("a") as out,
        subprocess.Popen(command, cwd=folder, stdout=out, stderr=out) as process,
    ):
        try:
            eventually(listens)
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()


class Mosquitto:
    """A broker that keeps its sessions across a restart."""

    def __init__(self, folder, *lines):
        self.folder, self.port = folder, free_port()
        self.command = [program("mosquitto"), "-c", "mosquitto.conf"]
        settings = [
            # Run as root, it would otherwise change to a user that cannot read the folder.
            "user root",
            f"listener {self.port} 127.0.0.1",
            "persistence true",
            "max_queued_messages 100000",
            *(lines or ["allow_anonymous true"]),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")

    def run(self):
        return running(self.command, self.port, self.folder)

"""Starting `forerun` commands quickly, from a fork server that has imported their dependencies.

Importing those takes about two seconds, and the tests run about a hundred commands. Each command is
still a process of its own that imports the service afresh, so a fault in the order of the service's
imports still shows. test_docs.py and test_install.py run the installed command itself.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys

# The fork server passes over a name that it cannot import, so a stale entry only costs time.
_PRELOADED = [
    "__main__",
    "alembic.command",
    "alembic.config",
    "charset_normalizer",
    "dbos",
    "fastapi",
    "filelock",
    "forerun_models",
    "google.protobuf.descriptor_pb2",
    "httpx",
    "paho.mqtt.client",
    "polars",
    "prometheus_client",
    "pydantic.v1",
    "pydantic_settings",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
    "typer",
    "uvicorn",
    "uvloop",
]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(_PRELOADED)


class ForkedCommand:
    """`python -m forerun`, with the methods of `subprocess.Popen` that the tests use.

    `stdin`, `stdout` and `stderr` are paths. The last two are appended to, and may be the same.
    """

    def __init__(self, arguments, env, cwd, stdout, stderr, stdin=os.devnull):
        self._arguments = [str(argument) for argument in arguments]
        self._process = _CONTEXT.Process(
            target=_run, args=(self._arguments, env, cwd, stdin, stdout, stderr)
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run(arguments, env, cwd, stdin, stdout, stderr):
    # The garbage collector would otherwise visit, and so copy, every page of the fork server.
    gc.freeze()
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    appending = os.O_WRONLY | os.O_APPEND | os.O_CREAT
    os.dup2(os.open(stdin, os.O_RDONLY), sys.stdin.fileno())
    os.dup2(os.open(stdout, appending, 0o644), sys.stdout.fileno())
    os.dup2(os.open(stderr, appending, 0o644), sys.stderr.fileno())
    sys.argv[1:] = arguments
    runpy.run_module("forerun", run_name="__main__", alter_sys=True)

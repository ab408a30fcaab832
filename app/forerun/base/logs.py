"""Logs: one JSON object a line, or plain text at a terminal."""

import json
import logging
import sys
from contextvars import ContextVar

from forerun.base.settings import Settings
from forerun.base.times import format_moment

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": format_moment(int(record.created * 1e9)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **({"request_id": request_id.get()} if request_id.get() else {}),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        tail = f" [{request_id.get()}]" if request_id.get() else ""
        return super().formatMessage(record) + tail


def set_up(settings: Settings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format is None and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Text("%(asctime)s %(levelname)s %(message)s") if as_text else _Json())
    logging.basicConfig(handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("forerun").setLevel(settings.log_level.upper())
    # Its warnings quote the URLs of channels, which hold credentials.
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    # Give DBOS our handler, because it adds its own if it finds none.
    dbos = logging.getLogger("dbos")
    dbos.handlers, dbos.propagate = [handler], False

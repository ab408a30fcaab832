"""Settings. Each is also a `FORERUN_*` environment variable."""

import ipaddress
import os
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

_DRIVERS = {
    "sqlite": "sqlite",
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
}


def _spare_cores() -> int:
    """All the cores but one, which is left to the API."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) - 1)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FORERUN_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=1, le=65_535)
    data_dir: Path = Path("forerun-data")
    database_url: str | None = None
    admin_key: SecretStr | None = Field(default=None, min_length=1)
    max_body_bytes: int = Field(default=256 * 2**20, ge=1)
    worker_threads: int = Field(default_factory=_spare_cores, ge=1)
    worker_timeout: float = Field(default=20.0, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("database_url")
    @classmethod
    def _is_supported(cls, text: str | None) -> str | None:
        if text is None:
            return None
        try:
            url = make_url(text)
        except ArgumentError:
            url = URL.create("unreadable")
        backend = url.get_backend_name()
        if backend not in _DRIVERS or (
            backend == "sqlite" and url.database in (None, "", ":memory:")
        ):
            raise ValueError("use sqlite:///path/to/file.db or postgresql://user@host/database")
        return text

    def store_url(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.data_dir.absolute() / "forerun.db"))
        url = make_url(self.database_url)
        return url.set(drivername=_DRIVERS[url.get_backend_name()])

    def jobs_url(self) -> URL:
        """Where DBOS keeps its queues. On SQLite a file of its own, so that ingestion never
        blocks them."""
        url = self.store_url()
        if url.get_backend_name() != "sqlite":
            return url
        return url.set(database=str(Path(url.database or "").with_suffix(".jobs.db")))

    def as_environment(self) -> dict[str, str]:
        """The variables that give a worker process these settings. It has no use for the key."""
        fields = self.model_dump(exclude={"admin_key"}, exclude_none=True)
        return {f"FORERUN_{name.upper()}": str(value) for name, value in fields.items()}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"

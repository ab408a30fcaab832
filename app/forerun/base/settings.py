"""Settings. Each is also a `FORERUN_*` environment variable."""

import ipaddress
import json
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Depends, Request
from pydantic import Field, FilePath, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from forerun.base.times import zone_names

_DRIVERS = {
    "sqlite": "sqlite",
    "postgres": "postgresql+psycopg",
    "postgresql": "postgresql+psycopg",
}


def is_folder(setting: str) -> bool:
    """Whether FORERUN_PRETRAINED names a folder, and no model on the hub."""
    return setting.startswith(("/", ".", "~")) or Path(setting).is_dir()


def _spare_cores() -> int:
    """All the cores but one, which is left to the API."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) - 1)


def _listed(given: str | list[str]) -> list[str]:
    items = given.split(",") if isinstance(given, str) else given
    return [item.strip() for item in items if item.strip()]


def _is_web_address(text: str) -> bool:
    with suppress(ValueError):
        url = urlsplit(text)
        is_whole = url.scheme in ("http", "https") and url.hostname and url.port != 0
        return bool(is_whole) and text.isprintable() and not set(text) & set(" ?#()<>")
    return False


def _is_for_apprise(url: str) -> bool:
    # Apprise's own log quotes parts of URLs, so it is kept out of ours.
    log = logging.getLogger("apprise")
    log.handlers, log.propagate = [logging.NullHandler()], False
    from apprise import Apprise

    return len(Apprise(url)) == 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FORERUN_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=1, le=65_535)
    data_dir: Path = Path("forerun-data")
    database_url: str | None = None
    admin_key: SecretStr | None = Field(default=None, min_length=1)
    max_body_bytes: int = Field(default=64 * 2**20, ge=1)
    max_file_bytes: int = Field(default=2 * 2**30, ge=1)
    max_series: int = Field(default=1_000_000, ge=1)
    worker_threads: int = Field(default_factory=_spare_cores, ge=1)
    worker_timeout: float = Field(default=20.0, ge=1)
    max_recoveries: int = Field(default=3, ge=1, le=100)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] | None = None
    max_queued: int = Field(default=1_000, ge=1)
    quick_processes: int = Field(default=1, ge=1, le=16)
    max_forecast_seconds: float = Field(default=120.0, ge=5, le=86_400)
    pretrained: str = "amazon/chronos-2"
    drain_seconds: float = Field(default=10.0, ge=0, le=86_400)
    keep_points_days: float | None = Field(default=None, gt=0, le=100_000)
    keep_runs_days: float | None = Field(default=None, gt=0, le=100_000)
    keep_versions: int | None = Field(default=None, ge=1)
    keep_forecasts_days: float = Field(default=30, gt=0, le=100_000)
    webhook_hosts: Annotated[list[str], NoDecode] = []
    channels: Annotated[dict[str, SecretStr], NoDecode] = {}
    alertmanager_url: Annotated[list[SecretStr], NoDecode] = []
    public_url: str | None = None
    pull_token: SecretStr | None = None
    pull_username: str | None = None
    pull_password: SecretStr | None = None
    mqtt_url: str | None = None
    mqtt_topics: Annotated[list[str], NoDecode] = Field(default=[], validate_default=True)
    mqtt_username: str | None = None
    mqtt_password: SecretStr | None = None
    mqtt_ca_file: FilePath | None = None
    mqtt_cert_file: FilePath | None = None
    mqtt_key_file: FilePath | None = None
    mqtt_client_id: str | None = None
    mqtt_version: Literal["5", "3.1.1"] = "5"
    mqtt_timezone: str | None = None

    @field_validator("pretrained")
    @classmethod
    def _names_weights(cls, given: str) -> str:
        is_id = re.fullmatch(r"[A-Za-z0-9][\w.-]{0,90}/[A-Za-z0-9][\w.-]{0,90}", given, re.ASCII)
        if given.lower() == "none":
            return "none"
        if not (is_id or is_folder(given)):
            raise ValueError("use a Hugging Face id such as amazon/chronos-2, a folder, or `none`")
        return given

    @field_validator("webhook_hosts", mode="before")
    @classmethod
    def _are_hosts(cls, given: str | list[str]) -> list[str]:
        hosts = [host.lower() for host in _listed(given)]
        for host in hosts:
            if not re.fullmatch(
                r"((\*\.)?[a-z0-9_-][a-z0-9._-]*|\[[0-9a-f:.]+\])(:[0-9]{1,5})?", host
            ):
                raise ValueError(
                    f"{host!r} is no host. Use a list such as `hooks.example.com,10.0.0.7:9000,"
                    "*.plant.local`"
                )
        return hosts

    @field_validator("channels", mode="before")
    @classmethod
    def _are_channels(cls, given: object) -> dict[str, str]:
        """No error may quote a URL, since it holds credentials."""
        with suppress(ValueError):
            given = json.loads(given) if isinstance(given, str) else given
        if not isinstance(given, dict) or not all(isinstance(url, str) for url in given.values()):
            raise ValueError('use JSON that gives each name an Apprise URL: {"ops": "slack://..."}')
        for name, url in given.items():
            if not re.fullmatch(r"[\w.-]{1,64}", name):
                raise ValueError("a name has up to 64 letters, digits, `_`, `.` and `-`")
            if not _is_for_apprise(url):
                raise ValueError(
                    f"Apprise cannot use the URL of {name!r} as one service. "
                    "`apprise --details` lists the forms"
                )
        return given

    @field_validator("alertmanager_url", mode="before")
    @classmethod
    def _are_addresses(cls, given: str | list[str]) -> list[str]:
        if not all(map(_is_web_address, urls := _listed(given))):
            raise ValueError("use an address such as http://alertmanager:9093, or a list of them")
        return urls

    @field_validator("public_url")
    @classmethod
    def _is_public(cls, text: str | None) -> str | None:
        if text is not None and not (_is_web_address(text) and "@" not in text):
            raise ValueError("use the address that people open, such as https://forerun.example")
        return text and text.rstrip("/")

    @field_validator("mqtt_url")
    @classmethod
    def _is_a_broker(cls, text: str | None) -> str | None:
        if text is not None:
            url = urlsplit(text)
            if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.port == 0:
                raise ValueError("use mqtt://host:1883, or mqtts://host:8883 for TLS")
        return text

    @field_validator("mqtt_topics", mode="before")
    @classmethod
    def _are_filters(cls, given: str | list[str], info: ValidationInfo) -> list[str]:
        topics = _listed(given)
        if "mqtt_url" in info.data and bool(topics) != bool(info.data["mqtt_url"]):
            raise ValueError("set it together with FORERUN_MQTT_URL, as in `plant/#,lab/+/temp`")
        for topic in topics:
            if not re.fullmatch(r"((\+|[^+#/]*)/)*(#|\+|[^+#/]*)", topic):
                raise ValueError(f"in {topic!r}, `+` must be a whole level, and `#` the last")
        return topics

    @field_validator("mqtt_timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if name is not None and name not in zone_names():
            raise ValueError(
                f"{name!r} is no time zone. Use a name such as Europe/Berlin, or Etc/GMT-1 for a "
                "clock that stays one hour ahead of UTC"
            )
        return name

    @field_validator("mqtt_ca_file", "mqtt_cert_file")
    @classmethod
    def _is_for_tls(cls, file: Path | None, info: ValidationInfo) -> Path | None:
        if file and not (info.data.get("mqtt_url") or "").startswith("mqtts:"):
            raise ValueError("it is used only when FORERUN_MQTT_URL begins with mqtts://")
        return file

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

    def address(self) -> str:
        """Where this machine reaches the service."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    def store_url(self) -> URL:
        if self.database_url is None:
            return URL.create("sqlite", database=str(self.data_dir.absolute() / "forerun.db"))
        url = make_url(self.database_url)
        return url.set(drivername=_DRIVERS[url.get_backend_name()])

    def has_store(self) -> bool:
        """Whether a database URL is set, or the data folder already holds a store."""
        return bool(self.database_url) or Path(self.store_url().database or "").exists()

    def jobs_url(self) -> URL:
        """Where DBOS keeps its queues. On SQLite a file of its own, so that ingestion never
        blocks them."""
        url = self.store_url()
        if url.get_backend_name() != "sqlite":
            return url
        return url.set(database=str(Path(url.database or "").with_suffix(".jobs.db")))

    def as_environment(self) -> dict[str, str]:
        """The variables that give a worker process these settings. It has no use for the key,
        the broker or a pull's credentials."""
        names = type(self).model_fields
        unused = {"admin_key", *(name for name in names if name.startswith(("mqtt_", "pull_")))}
        fields = self.model_dump(exclude=unused, exclude_none=True)
        fields["webhook_hosts"] = ",".join(self.webhook_hosts)
        fields["alertmanager_url"] = ",".join(u.get_secret_value() for u in self.alertmanager_url)
        fields["channels"] = json.dumps({n: u.get_secret_value() for n, u in self.channels.items()})
        return {f"FORERUN_{name.upper()}": str(value) for name, value in fields.items()}


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Configured = Annotated[Settings, Depends(_settings)]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"

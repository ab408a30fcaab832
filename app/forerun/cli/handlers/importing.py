"""`forerun import`: a file into the store, or to a running service."""

from pathlib import Path
from typing import IO

import httpx
from sqlalchemy import exc

from forerun.base.database import Database
from forerun.base.errors import InvalidError, UnavailableError
from forerun.base.migrations import migrate
from forerun.base.settings import Settings
from forerun.cli.handlers.destination import local_service
from forerun.cli.handlers.files import opened
from forerun.cli.handlers.output import print_message, print_table
from forerun.ingest.imports import Imported, ImportedRows, ImportOptions, import_file


def run(
    path: Path, options: ImportOptions, settings: Settings, url: str | None, as_json: bool
) -> None:
    url = url or local_service(settings)
    with opened(path) as file:
        imported = _send(file, options, settings, url) if url else _store(file, options, settings)
    if as_json:
        print(imported.model_dump_json(indent=2))
        return
    rows = [
        [
            *(each.name, each.unit or "", f"{each.points:,}", f"{each.missing:,}"),
            *(str(each.first), str(each.last)),
            " ".join(
                "-" if value is None else f"{value:.10g}" for value in each.preview.values[:3]
            ),
        ]
        for each in imported.series
    ]
    print_table(["Series", "Unit", "Readings", "Missing", "First", "Last", "Begins with"], rows)
    if imported.rows:
        print_message(_row_counts(imported.rows))
    for warning in imported.warnings:
        print_message(warning, "Note: ")
    place = url or settings.store_url()
    print_message(
        "Nothing was stored." if options.dry_run else f"Stored {len(rows):,} series in {place}."
    )


def _row_counts(rows: ImportedRows) -> str:
    counts = {"read": rows.stored, "with no reading": rows.missing, "overwritten": rows.overwritten}
    counts |= {f"skipped as {reason}": count for reason, count in rows.skipped_as.items()}
    parts = (f"{count:,} {what}" for what, count in counts.items() if count)
    return f"Of {rows.total:,} rows: {', '.join(parts)}."


def _store(file: IO[bytes], options: ImportOptions, settings: Settings) -> Imported:
    if options.dry_run:
        return import_file(file, options, None, settings)
    migrate(settings)
    database = Database(settings.store_url())
    try:
        return import_file(file, options, database, settings)
    except exc.DBAPIError as error:
        raise UnavailableError(
            f"The database failed, and nothing was stored: {error.orig}"
        ) from error
    finally:
        database.engine.dispose()


def _send(file: IO[bytes], options: ImportOptions, settings: Settings, url: str) -> Imported:
    key = settings.admin_key
    try:
        reply = httpx.post(
            f"{url.rstrip('/')}/v1/imports",
            params=options.model_dump(exclude_defaults=True),
            content=file,
            headers={"Authorization": f"Bearer {key.get_secret_value()}"} if key else {},
            timeout=httpx.Timeout(None, connect=10),
            trust_env=url != settings.address(),
        )
        if reply.status_code == 401:
            raise InvalidError(f"{url} needs its key. Put it in FORERUN_ADMIN_KEY.")
        if reply.is_error:
            raise InvalidError(reply.json()["detail"])
        return Imported.model_validate_json(reply.content)
    except (httpx.HTTPError, httpx.InvalidURL, ValueError, LookupError) as error:
        raise UnavailableError(f"{url} did not answer as Forerun does: {error}") from error

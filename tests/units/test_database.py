"""Which failed writes make the service doubt its store. Each error comes from a real database."""

from contextlib import closing

import pytest
import sqlalchemy as sa

from forerun.base.database import Database
from harness import POSTGRES


@pytest.fixture
def database(store):
    url = store.settings().store_url()
    store.settings().data_dir.mkdir(exist_ok=True)
    with closing(Database(url)) as opened:
        with opened.write() as connection:
            connection.exec_driver_sql("CREATE TABLE blocks (id integer PRIMARY KEY)")
        yield opened


def fail_to_write(database, *statements, lock_timeout=None):
    """The driver's message."""

    def write():
        with database.write(lock_timeout) as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    with pytest.raises(sa.exc.DBAPIError) as raised:
        write()
    return str(raised.value.orig)


def postgres_error(code, message):
    """Statements that make the server raise an error that is hard to cause for real."""
    body = f"BEGIN RAISE EXCEPTION '{message}' USING ERRCODE = '{code}'; END"
    return [f"CREATE PROCEDURE fail() LANGUAGE plpgsql AS $$ {body} $$", "CALL fail()"]


def test_a_write_that_times_out_on_a_lock_is_not_a_failure_of_the_store(database):
    with database.write() as holder:
        holder.exec_driver_sql("INSERT INTO blocks VALUES (1)")
        message = fail_to_write(database, "INSERT INTO blocks VALUES (1)", lock_timeout=0.05)
    assert "lock" in message
    assert not database.write_failed


def test_a_write_that_breaks_a_constraint_is_not_a_failure_of_the_store(database):
    fail_to_write(database, "INSERT INTO blocks VALUES (1), (1)")
    assert not database.write_failed


def test_a_read_only_store_is_a_failure(database):
    read_only = "PRAGMA query_only = ON" if database.is_sqlite else "SET TRANSACTION READ ONLY"
    fail_to_write(database, read_only, "INSERT INTO blocks VALUES (1)")
    assert database.write_failed


def test_a_failure_counts_even_if_its_message_holds_the_letters_lock(database):
    if database.is_sqlite:
        statements = ["DROP TABLE blocks", "INSERT INTO blocks VALUES (1)"]
    else:
        statements = postgres_error("disk_full", "could not write block 7: No space left")
    assert "lock" in fail_to_write(database, *statements)
    assert database.write_failed


@pytest.mark.skipif(not POSTGRES, reason="FORERUN_TEST_POSTGRES is not set")
@pytest.mark.parametrize("store", ["postgres"], indirect=True)
@pytest.mark.parametrize("code", ["lock_not_available", "deadlock_detected"])
def test_a_lock_conflict_is_recognised_in_any_language(database, code):
    assert "lock" not in fail_to_write(database, *postgres_error(code, "Verklemmung oder Sperre"))
    assert not database.write_failed

"""Which errors may pass, and which put the store in doubt. Each comes from a real database."""

from contextlib import closing

import pytest
import sqlalchemy as sa

from forerun.base.database import Database, is_transient
from harness import POSTGRES, free_port


@pytest.fixture
def database(store):
    url = store.settings().store_url()
    store.settings().data_dir.mkdir(exist_ok=True)
    with closing(Database(url)) as opened:
        with opened.write() as connection:
            connection.exec_driver_sql("CREATE TABLE blocks (id integer PRIMARY KEY)")
        yield opened


def fail_to_write(database, *statements, lock_timeout=None):
    def write():
        with database.write(lock_timeout) as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    with pytest.raises(sa.exc.DBAPIError) as raised:
        write()
    return raised.value


def postgres_error(code, message):
    """Statements that make the server raise an error that is hard to cause for real."""
    body = f"BEGIN RAISE EXCEPTION '{message}' USING ERRCODE = '{code}'; END"
    return [f"CREATE PROCEDURE fail() LANGUAGE plpgsql AS $$ {body} $$", "CALL fail()"]


def test_a_write_that_times_out_on_a_lock_is_not_a_failure_of_the_store(database):
    with database.write() as holder:
        holder.exec_driver_sql("INSERT INTO blocks VALUES (1)")
        error = fail_to_write(database, "INSERT INTO blocks VALUES (1)", lock_timeout=0.05)
    assert is_transient(error)
    assert not database.write_failed


def test_a_write_that_breaks_a_constraint_is_not_a_failure_of_the_store(database):
    assert not is_transient(fail_to_write(database, "INSERT INTO blocks VALUES (1), (1)"))
    assert not database.write_failed


def test_a_read_only_store_is_a_failure(database):
    read_only = "PRAGMA query_only = ON" if database.is_sqlite else "SET TRANSACTION READ ONLY"
    assert is_transient(fail_to_write(database, read_only, "INSERT INTO blocks VALUES (1)"))
    assert database.write_failed


def test_a_full_store_is_a_failure(database):
    if database.is_sqlite:
        statements = ["PRAGMA max_page_count = 1", "CREATE TABLE more (id integer)"]
    else:
        statements = postgres_error("disk_full", "could not write block 7: No space left")
    assert is_transient(fail_to_write(database, *statements))
    assert database.write_failed


def test_an_operational_error_that_no_retry_mends_is_not_transient(database):
    too_many = f"SELECT {', '.join('1' * 2_001)}"
    error = fail_to_write(database, too_many)
    assert isinstance(error, sa.exc.OperationalError)
    assert (is_transient(error), database.write_failed) == (False, False)


def test_a_store_that_cannot_be_reached_may_come_back(tmp_path):
    for url in (f"sqlite:///{tmp_path}/no/db", f"postgresql+psycopg://127.0.0.1:{free_port()}"):
        with closing(Database(sa.make_url(url))) as database:
            assert is_transient(fail_to_write(database))


@pytest.mark.skipif(not POSTGRES, reason="FORERUN_TEST_POSTGRES is not set")
@pytest.mark.parametrize("store", ["postgres"], indirect=True)
class TestOnPostgres:
    @pytest.mark.parametrize(
        "code", ["lock_not_available", "deadlock_detected", "serialization_failure"]
    )
    def test_a_lock_conflict_is_recognised_in_any_language(self, database, code):
        assert is_transient(fail_to_write(database, *postgres_error(code, "Verklemmung")))
        assert not database.write_failed

    def test_a_session_that_the_server_ends_is_transient(self, database):
        ending = "SELECT pg_terminate_backend(pg_backend_pid())"
        assert is_transient(fail_to_write(database, ending))

    def test_an_error_with_no_code_is_transient_only_if_the_connection_is_lost(self, database):
        with database.read() as connection:
            with pytest.raises(sa.exc.OperationalError) as too_many:
                connection.exec_driver_sql(f"SELECT {'%s,' * 2**16} 1", (1,) * 2**16)
            connection.connection.driver_connection.close()
            with pytest.raises(sa.exc.OperationalError) as lost:
                connection.exec_driver_sql("SELECT 1")
        assert (is_transient(too_many.value), is_transient(lost.value)) == (False, True)

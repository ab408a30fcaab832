from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import forerun.api  # noqa: F401  # Every feature adds its tables to the metadata.
from forerun.base.database import Database, metadata
from forerun.base.errors import StartupError
from forerun.base.migrations import alembic_config, migrate
from forerun.base.settings import Settings
from forerun.watching.tables import watches


def test_the_migrations_build_exactly_the_declared_tables(store):
    migrate(store.settings())
    migrate(store.settings())
    with sa.create_engine(store.settings().store_url(), poolclass=sa.NullPool).connect() as c:
        options = {"compare_type": True, "compare_server_default": True}
        changes = compare_metadata(MigrationContext.configure(c, opts=options), metadata)
        # On Postgres a trigger stands in for one foreign key, and prefixes need their own index.
        on_postgres = {("add_fk", "fk_points_series_id"), ("remove_index", "ix_series_prefix")}
        expected = set() if c.dialect.name == "sqlite" else on_postgres
        assert {(change[0], change[1].name) for change in changes} == expected
        for table in metadata.sorted_tables:
            keys = sa.inspect(c).get_pk_constraint(table.name)["constrained_columns"]
            assert keys == table.primary_key.columns.keys()


def test_an_old_sqlite_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    with pytest.raises(StartupError, match=r"needs 3\.35 or later\. Use a newer Python"):
        migrate(Settings(data_dir=tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_watch_from_before_0008_does_not_own_its_model(store):
    config = alembic_config()
    store.settings().data_dir.mkdir(exist_ok=True)
    with closing(Database(store.settings().store_url())) as database:
        with database.write() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "0007")
            connection.exec_driver_sql(
                "INSERT INTO watches (model, every, revision, created, ticks, missed_ticks, spec, "
                "memory) VALUES ('oil', 1, 0, 0, 0, 0, '{}', '{}')"
            )
        migrate(store.settings())
        with database.read() as connection:
            [watch] = connection.execute(watches.select())
    assert (watch.model, watch.owns_model) == ("oil", False)


def test_a_store_from_a_newer_release_is_refused(store):
    migrate(store.settings())
    store.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StartupError, match="newer release"):
        migrate(store.settings())

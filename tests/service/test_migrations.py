import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import forerun.api  # noqa: F401  # Every feature adds its tables to the metadata.
from forerun.base.database import metadata
from forerun.base.errors import StartupError
from forerun.base.migrations import migrate


def test_the_migrations_build_exactly_the_declared_tables(store):
    migrate(store.settings())
    migrate(store.settings())
    with sa.create_engine(store.settings().store_url(), poolclass=sa.NullPool).connect() as c:
        options = {"compare_type": True, "compare_server_default": True}
        assert compare_metadata(MigrationContext.configure(c, opts=options), metadata) == []
        for table in metadata.sorted_tables:
            keys = sa.inspect(c).get_pk_constraint(table.name)["constrained_columns"]
            assert keys == table.primary_key.columns.keys()


def test_a_store_from_a_newer_release_is_refused(store):
    migrate(store.settings())
    store.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StartupError, match="newer release"):
        migrate(store.settings())

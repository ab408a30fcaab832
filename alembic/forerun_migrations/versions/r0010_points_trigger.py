"""On Postgres, a trigger deletes a series' points, in place of the foreign key.

The key's check of each new point took three quarters of a write's time. A writer locks its series
first, so it needs no such check.
"""

from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    if op.get_bind().dialect.name == "sqlite":
        return
    op.drop_constraint("fk_points_series_id", "points")
    op.execute(
        "CREATE FUNCTION delete_points() RETURNS trigger LANGUAGE plpgsql "
        "SET search_path FROM CURRENT AS "
        "'BEGIN DELETE FROM points WHERE series_id = OLD.id; RETURN NULL; END'"
    )
    op.execute(
        "CREATE TRIGGER delete_points AFTER DELETE ON series "
        "FOR EACH ROW EXECUTE FUNCTION delete_points()"
    )

"""The MQTT subscriber's session."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "mqtt_sessions",
        sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("client_id", sa.Text, nullable=False),
        sa.Column("topics", sa.JSON, nullable=False),
        sa.Column("recent", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_mqtt_sessions"),
    )

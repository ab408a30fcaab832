"""What the overview sorts watched series by. Each watch's next tick fills it in."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("watched", sa.Column("seconds_left", sa.Double))
    op.add_column("watched", sa.Column("probability", sa.Double))

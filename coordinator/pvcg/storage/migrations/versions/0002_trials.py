"""A trial may come in parts, or fail. Values that are already stored stay as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # SQLite cannot alter a column, so there this copies the table with its rows.
    with op.batch_alter_table("evaluations") as table:
        table.alter_column("value", existing_type=sa.Double, nullable=True)
        table.add_column(sa.Column("parts", sa.JSON))

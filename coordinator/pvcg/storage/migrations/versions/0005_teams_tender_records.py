"""Paused auctions, named users, tenders' records, goods, mail, and whom each payout paid."""

from importlib import import_module
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_COLUMNS: dict[str, dict[str, Any]] = {
    "auctions": {"effort": sa.Integer, "paused": sa.Text, "good": sa.Text, "bid_list": sa.Text},
    "parties": {"good": sa.Text, "email": sa.Text, "only_invited": sa.Boolean},
    "members": {"bid_credential_hash": sa.Text, "declined": sa.Boolean, "removal": sa.Text},
    "payouts": {"party_id": sa.Text},
}
_FILLING_IN = (
    "UPDATE auctions SET effort = 1",
    # Which credential placed an earlier bid was not kept, so it is taken to be the present one.
    """UPDATE members SET bid_credential_hash =
        (SELECT credential_hash FROM parties WHERE parties.id = members.party_id)
    WHERE sealed_bid IS NOT NULL""",
    """UPDATE parties SET only_invited = TRUE
    WHERE heard_at IS NULL
        AND id IN (SELECT party_id FROM invitations)
        AND id NOT IN (SELECT party_id FROM members WHERE bid_at IS NOT NULL)""",
)


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    for statement in _FILLING_IN:
        op.execute(statement)
    op.create_table(
        "users",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("credential_hash", sa.Text, nullable=False, unique=True),
        sa.Column("created_at", sa.Double, nullable=False),
    )
    op.create_table(
        "tender_entries",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), nullable=False, index=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("supplier", "text", "receipt_digest")),
        sa.Column("answers", sa.Integer),
    )
    op.create_table(
        "mails",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("party_id", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("auction_id", sa.Text),
        sa.Column("sealed_link", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False, index=True),
    )
    # A released migration never changes, so its triggers serve here too.
    earlier = import_module("pvcg.storage.migrations.versions.0003_inbox_receipts_events")
    earlier._refuse_changes("tender_entries", "the record of tenders")

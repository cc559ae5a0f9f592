"""Paused auctions, named users, tenders' records, goods, mail, accounts by party, and indexes."""

import hashlib
import json
from collections import defaultdict
from decimal import Context, Decimal
from functools import reduce
from importlib import import_module
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_COLUMNS: dict[str, dict[str, Any]] = {
    "auctions": {
        "effort": sa.Integer,
        "paused": sa.Text,
        "good": sa.Text,
        "bid_list": sa.Text,
        "valuation": sa.Text,
    },
    "parties": {"good": sa.Text, "email": sa.Text, "only_invited": sa.Boolean},
    "members": {
        "bid_credential_hash": sa.Text,
        "declined": sa.Boolean,
        "removal": sa.Text,
        "started_at": sa.Double,
        "closes_at": sa.Double,
    },
    "awards": {"items": sa.JSON, "delivered_items": sa.JSON},
    "payouts": {"party_id": sa.Text},
}
_EXACT = Context(prec=120)
_FILLING_IN = (
    "UPDATE auctions SET effort = 1",
    """UPDATE members SET (started_at, closes_at) =
        (SELECT created_at, closes_at FROM auctions WHERE id = members.auction_id)""",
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
    _open_accounts()
    _index_history()
    _mark_valuations()


def _mark_valuations() -> None:
    """Let a later auction see that its valuation has been bought from."""
    connection = op.get_bind()
    valued = sa.text("SELECT id, terms FROM auctions WHERE terms LIKE '%predictions%'")
    for auction in connection.execute(valued).all():
        if valuation := json.loads(auction.terms)["revenue"].get("valuation"):
            figures = [[each["predicted"], each["measured"]] for each in valuation["predictions"]]
            key = hashlib.sha256(json.dumps(figures).encode()).hexdigest()
            update = sa.text("UPDATE auctions SET valuation = :key WHERE id = :id")
            connection.execute(update, {"key": key, "id": auction.id})
    op.create_index("ix_auctions_valuation", "auctions", ["valuation"])


def _index_history() -> None:
    """Let every page, and an idle server, do the same work however long the history is."""
    op.drop_index("ix_members_party_id")
    op.create_index("members_by_start", "members", ["party_id", "started_at"])
    op.create_index("members_by_close", "members", ["party_id", "closes_at"])
    op.create_index("ix_auctions_settled_at", "auctions", ["settled_at"])
    op.create_index("ledger_by_party", "ledger", ["party", "id"])
    op.create_index("payouts_by_party", "payouts", ["party_id", "id"])
    op.drop_index("ix_awards_notice_state")
    unsent = sa.text("state = 'pending' OR notice_state = 'pending'")
    op.create_index(
        "awards_unsent", "awards", ["party_id"], sqlite_where=unsent, postgresql_where=unsent
    )


def _open_accounts() -> None:
    """Add up the ledger and the payouts for each party, where earlier releases went by its name."""
    table = op.create_table(
        "accounts",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("party_id", "currency")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("role", "name", "owed", "paid")),
        sa.Column("entries", sa.Integer, nullable=False),
    )
    connection = op.get_bind()
    members = connection.execute(sa.text("SELECT auction_id, role, name, party_id FROM members"))
    party_ids = {(row.auction_id, row.role, row.name): row.party_id for row in members}
    accounts: dict[tuple[str, str], dict[str, Any]] = {}
    under_name = defaultdict(list)
    for entry in connection.execute(sa.text("SELECT * FROM ledger ORDER BY id")).all():
        role = "consumer" if entry.kind == "charge" else "supplier"
        key = party_ids[entry.auction_id, role, entry.party], entry.currency
        empty = {"role": role, "name": entry.party, "owed": [], "paid": []}
        amount = Decimal(entry.amount)
        accounts.setdefault(key, empty)["owed"].append(
            amount.copy_negate() if role == "consumer" else amount
        )
        under_name[entry.party, entry.currency].append((entry.created_at, key[0]))

    payees = []
    for payout in connection.execute(sa.text("SELECT * FROM payouts")).all():
        # It named no more than a name. That is taken to be the party that was last owed under it.
        owed = under_name[payout.party, payout.currency]
        party_id = next((who for at, who in reversed(owed) if at <= payout.created_at), owed[0][1])
        accounts[party_id, payout.currency]["paid"].append(Decimal(payout.amount))
        payees.append({"id": payout.id, "party_id": party_id})
    if payees:
        _name_payees(payees)

    for (party_id, currency), account in accounts.items():
        account |= {"party_id": party_id, "currency": currency, "entries": len(account["owed"])}
        for side in ("owed", "paid"):
            account[side] = f"{reduce(_EXACT.add, account[side], Decimal(0)):f}"
    op.bulk_insert(table, list(accounts.values()))


def _name_payees(payees: list[dict[str, Any]]) -> None:
    """Fill in the new column, for which the payouts' guard against changes must pause."""
    connection = op.get_bind()
    if connection.dialect.name == "sqlite":
        guard = "SELECT sql FROM sqlite_master WHERE name = 'payouts_no_update'"
        pause, resume = "DROP TRIGGER payouts_no_update", connection.scalar(sa.text(guard))
    else:
        switch = "ALTER TABLE payouts {} TRIGGER payouts_no_change"
        pause, resume = switch.format("DISABLE"), switch.format("ENABLE")
    op.execute(pause)
    connection.execute(sa.text("UPDATE payouts SET party_id = :party_id WHERE id = :id"), payees)
    op.execute(resume)

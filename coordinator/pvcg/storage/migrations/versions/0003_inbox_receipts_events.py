"""The inbox, invitations, offers, signatures, corrections, the record of actions, and owners."""

import json
from collections import defaultdict
from decimal import Context, Decimal
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_EXACT = Context(prec=120)
_NOT_A_CORRECTION = sa.text("kind != 'correction'")


def upgrade() -> None:
    _add_columns()
    _add_tables()
    _allow_corrections()
    _fill_in()


def _add_columns() -> None:
    texts = {
        "parties": ("public_key", "offer"),
        "auctions": ("title", "currency", "total_owed", "owner", "commitment", "seal"),
        "members": ("offer",),
        "awards": ("owed", "receipt", "notice", "notice_state"),
    }
    for table, names in texts.items():
        for name in names:
            op.add_column(table, sa.Column(name, sa.Text))
    op.add_column("parties", sa.Column("heard_at", sa.Double))
    op.add_column("auctions", sa.Column("currency_decimals", sa.Integer))
    op.add_column("auctions", sa.Column("starts", sa.Integer))
    op.add_column("members", sa.Column("present", sa.Boolean))
    op.create_index("ix_awards_party_id", "awards", ["party_id"])
    op.create_index("ix_awards_notice_state", "awards", ["notice_state"])


def _required(name: str, kind: Any = sa.Text, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


def _add_tables() -> None:
    op.create_table(
        "former_parties",
        _required("id", primary_key=True),
        _required("role"),
        _required("name"),
        _required("credential_hash", unique=True),
    )
    op.create_table(
        "invitations",
        _required("secret_hash", primary_key=True),
        _required("party_id", index=True),
        _required("expires_at", sa.Double),
        sa.Column("credential_hash", sa.Text),
    )
    op.create_table(
        "calls",
        _required("id", primary_key=True),
        _required("party_id", index=True),
        _required("round", index=True),
        _required("route"),
        sa.Column("body", sa.Text),
        _required("numbers", sa.Integer),
        _required("answered", sa.Boolean, index=True),
        sa.Column("reply", sa.Text),
        _required("failures", sa.Integer),
        sa.Column("problem", sa.Text),
    )
    op.create_table(
        "keys",
        _required("id", primary_key=True),
        _required("purpose"),
        _required("public"),
        _required("sealed_token"),
        _required("created_at", sa.Double),
    )
    op.create_table(
        "ended_sessions", _required("id", primary_key=True), _required("expires_at", sa.Double)
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, primary_key=True),
        _required("at", sa.Double),
        _required("actor"),
        _required("action"),
        sa.Column("auction_id", sa.Text, index=True),
        _required("details"),
    )
    _refuse_changes("events", "the record of actions")


def _allow_corrections() -> None:
    # SQLite left the constraint without a name; this gives it the one that PostgreSQL chose.
    names = {"uq": "%(table_name)s_%(column_0_N_name)s_key"}
    with op.batch_alter_table("ledger", naming_convention=names) as table:
        table.drop_constraint("ledger_auction_id_party_kind_key", type_="unique")
        table.add_column(sa.Column("reason", sa.Text))
    op.create_index("ix_ledger_auction_id", "ledger", ["auction_id"])
    op.create_index(
        "ledger_once",
        "ledger",
        ["auction_id", "party", "kind"],
        unique=True,
        sqlite_where=_NOT_A_CORRECTION,
        postgresql_where=_NOT_A_CORRECTION,
    )
    if op.get_bind().dialect.name == "sqlite":  # it copied the table, without its triggers
        _refuse_changes("ledger", "the ledger")


def _refuse_changes(table: str, words: str) -> None:
    refusal = f"'{words} is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        for action in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} "
                f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
            )
        return
    op.execute(
        f"CREATE FUNCTION {table}_refuse() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION {refusal}; END $$"
    )
    op.execute(
        f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
        f"FOR EACH STATEMENT EXECUTE FUNCTION {table}_refuse()"
    )


def _fill_in() -> None:
    """What is now kept beside the documents and the ledger, for rows that are already there."""

    def run(statement: str, **values: object) -> sa.CursorResult[*tuple[Any, ...]]:
        return op.get_bind().execute(sa.text(statement), values)

    run("UPDATE parties SET heard_at = checked_at WHERE problem IS NULL")
    run(
        "UPDATE awards SET owed = (SELECT amount FROM ledger WHERE kind != 'charge' "
        "AND ledger.auction_id = awards.auction_id AND ledger.party = awards.name)"
    )
    owed: dict[str, Decimal] = defaultdict(Decimal)
    for key, amount in run("SELECT auction_id, amount FROM ledger WHERE kind != 'charge'"):
        owed[key] = _EXACT.add(owed[key], Decimal(amount))
    for key, settled_at in run("SELECT id, settled_at FROM auctions").all():
        terms = json.loads(run("SELECT terms FROM auctions WHERE id = :key", key=key).scalar_one())
        decimals = terms["currency_decimals"]
        run(
            "UPDATE auctions SET currency = :currency, currency_decimals = :decimals, "
            "total_owed = :owed, starts = 0 WHERE id = :key",
            currency=terms["currency"],
            decimals=decimals,
            owed=f"{owed[key]:.{decimals}f}" if settled_at else None,
            key=key,
        )

"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _auction_key() -> sa.Column[str]:
    return sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "settings",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "parties",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("url", sa.Text),
        sa.Column("sealed_token", sa.Text),
        sa.Column("credential_hash", sa.Text, nullable=False, unique=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("checked_at", sa.Double),
        sa.Column("problem", sa.Text),
        sa.UniqueConstraint("role", "name"),
    )
    op.create_table(
        "auctions",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("status", sa.Text, nullable=False, index=True),
        sa.Column("method", sa.Text, nullable=False),
        sa.Column("supplier_count", sa.Integer, nullable=False),
        sa.Column("epoch", sa.Integer, nullable=False),
        sa.Column("planned_epochs", sa.Integer),
        sa.Column("created_at", sa.Double, nullable=False, index=True),
        sa.Column("ready_at", sa.Double, nullable=False),
        sa.Column("finished_at", sa.Double),
        sa.Column("settled_at", sa.Double),
        sa.Column("total_payment", sa.Double),
        sa.Column("error", sa.Text),
        sa.Column("idempotency_key", sa.Text, unique=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("sealed_token", sa.Text),
        sa.Column("terms", sa.Text, nullable=False),
        sa.Column("result", sa.Text),
        sa.Column("curves", sa.Text),
    )
    op.create_table(
        "members",
        _auction_key(),
        sa.Column("party_id", sa.Text, primary_key=True, index=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("consumer_type", sa.Double),
    )
    op.create_table(
        "epochs",
        _auction_key(),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("answered", sa.Boolean, nullable=False),
        sa.Column("estimate", sa.Text),
        sa.Column("record", sa.Text, nullable=False),
    )
    op.create_table(
        "evaluations",
        _auction_key(),
        sa.Column("epoch", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("value", sa.Double, nullable=False),
    )
    op.create_table(
        "awards",
        _auction_key(),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("party_id", sa.Text, nullable=False),
        sa.Column("quantity", sa.Double, nullable=False),
        sa.Column("payment", sa.Double, nullable=False),
        sa.Column("state", sa.Text, nullable=False, index=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
        sa.Column("problem", sa.Text),
        sa.Column("delivered", sa.Double),
    )
    op.create_table(
        "ledger",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), nullable=False),
        sa.Column("party", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("amount", sa.Text, nullable=False),
        sa.Column("currency", sa.Text, nullable=False),
        sa.Column("awarded", sa.Double),
        sa.Column("delivered", sa.Double),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.UniqueConstraint("auction_id", "party", "kind"),
    )
    op.create_table(
        "replicas",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("beat", sa.Double, nullable=False),
    )
    _protect_ledger()


def _protect_ledger() -> None:
    refusal = "'the ledger is append-only'"
    if op.get_bind().dialect.name == "sqlite":
        for action in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER ledger_no_{action} BEFORE {action} ON ledger "
                f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
            )
        return
    op.execute(
        "CREATE FUNCTION ledger_refuse() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION {refusal}; END $$"
    )
    op.execute(
        "CREATE TRIGGER ledger_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON ledger "
        "FOR EACH STATEMENT EXECUTE FUNCTION ledger_refuse()"
    )

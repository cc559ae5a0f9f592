"""The present schema. A change here needs a migration; a test compares the two."""

import sqlalchemy as sa

metadata = sa.MetaData()


def _auction_key() -> sa.Column[str]:
    return sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), primary_key=True)


settings = sa.Table(
    "settings",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    sa.Column("value", sa.Text, nullable=False),
)

# Suppliers and consumers. A name that is registered again is another party, with another id.
parties = sa.Table(
    "parties",
    metadata,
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

auctions = sa.Table(
    "auctions",
    metadata,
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

members = sa.Table(
    "members",
    metadata,
    _auction_key(),
    sa.Column("party_id", sa.Text, primary_key=True, index=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("consumer_type", sa.Double),
)

epochs = sa.Table(
    "epochs",
    metadata,
    _auction_key(),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("answered", sa.Boolean, nullable=False),
    sa.Column("estimate", sa.Text),
    sa.Column("record", sa.Text, nullable=False),
)

# A trial has a value or parts, or neither if it failed.
evaluations = sa.Table(
    "evaluations",
    metadata,
    _auction_key(),
    sa.Column("epoch", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("value", sa.Double),
    sa.Column("parts", sa.JSON(none_as_null=True)),
)

awards = sa.Table(
    "awards",
    metadata,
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

# Triggers refuse every update and delete. Amounts are decimal text, since SQLite has no decimals.
ledger = sa.Table(
    "ledger",
    metadata,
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

replicas = sa.Table(
    "replicas",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("beat", sa.Double, nullable=False),
)

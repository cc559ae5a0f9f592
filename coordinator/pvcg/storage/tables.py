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

# The buyer's people. The operator's token is in `settings`.
users = sa.Table(
    "users",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("credential_hash", sa.Text, nullable=False, unique=True),
    sa.Column("created_at", sa.Double, nullable=False),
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
    sa.Column("heard_at", sa.Double),
    sa.Column("public_key", sa.Text),
    sa.Column("offer", sa.Text),
    sa.Column("sold", sa.Double),  # of its offer; null unless that is a stock
    sa.Column("dials", sa.Boolean),  # whether an agent has ever opened its inbox
    sa.Column("good", sa.Text),  # of its offer, in the form in which goods are compared
    sa.Column("email", sa.Text),
    sa.Column("only_invited", sa.Boolean),  # true until somebody is given its credential
    sa.UniqueConstraint("role", "name"),
)

former_parties = sa.Table(
    "former_parties",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("credential_hash", sa.Text, nullable=False, unique=True),
)

# One that has been used has the hash of the credential that it gave.
invitations = sa.Table(
    "invitations",
    metadata,
    sa.Column("secret_hash", sa.Text, primary_key=True),
    sa.Column("party_id", sa.Text, nullable=False, index=True),
    sa.Column("expires_at", sa.Double, nullable=False),
    sa.Column("credential_hash", sa.Text),
)

calls = sa.Table(
    "calls",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("party_id", sa.Text, nullable=False, index=True),
    sa.Column("round", sa.Text, nullable=False, index=True),
    sa.Column("route", sa.Text, nullable=False),
    sa.Column("body", sa.Text),
    sa.Column("numbers", sa.Integer, nullable=False),
    sa.Column("answered", sa.Boolean, nullable=False, index=True),
    sa.Column("reply", sa.Text),
    sa.Column("failures", sa.Integer, nullable=False),
    sa.Column("problem", sa.Text),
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
    sa.Column("settled_at", sa.Double, index=True),
    sa.Column("total_payment", sa.Double),
    sa.Column("error", sa.Text),
    sa.Column("idempotency_key", sa.Text, unique=True),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("sealed_token", sa.Text),
    sa.Column("terms", sa.Text, nullable=False),
    sa.Column("result", sa.Text),
    sa.Column("curves", sa.Text),
    sa.Column("title", sa.Text),
    sa.Column("currency", sa.Text),
    sa.Column("currency_decimals", sa.Integer),
    sa.Column("total_owed", sa.Text),
    sa.Column("owner", sa.Text),  # the replica that runs it
    sa.Column("starts", sa.Integer),
    sa.Column("commitment", sa.Text),  # null in auctions from before signing
    sa.Column("seal", sa.Text),
    sa.Column("closes_at", sa.Double),  # of a tender, as it stands now
    sa.Column("announcement", sa.Text),  # the part of the terms that suppliers see
    sa.Column("waiting_for", sa.Text),  # in words, while a running auction is held up
    sa.Column("effort", sa.Integer),  # multiplies the work that its search may do
    sa.Column("paused", sa.Text),  # why a running auction waits to be continued
    sa.Column("good", sa.Text),  # in the form in which goods are compared
    sa.Column("bid_list", sa.Text),  # signed at a tender's close
    sa.Column("valuation", sa.Text, index=True),  # a digest, if its revenue is one
)

members = sa.Table(
    "members",
    metadata,
    _auction_key(),
    sa.Column("party_id", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("consumer_type", sa.Double),
    sa.Column("offer", sa.Text),
    sa.Column("present", sa.Boolean),
    sa.Column("sold", sa.Double),  # copied with the offer
    sa.Column("sealed_bid", sa.Text),  # with its receipt; the close opens it into `offer`
    sa.Column("bid_receipt", sa.Text),
    sa.Column("bid_at", sa.Double),
    sa.Column("bid_credential_hash", sa.Text),  # only this credential may read the sealed bid
    sa.Column("declined", sa.Boolean),
    sa.Column("removal", sa.Text),  # the buyer's reason, if it removed this one from a tender
    # These two repeat the auction's, so that a page of one party's history needs only an index.
    sa.Column("started_at", sa.Double),
    sa.Column("closes_at", sa.Double),
    sa.Index("members_by_start", "party_id", "started_at"),
    sa.Index("members_by_close", "party_id", "closes_at"),
)

# What happened in each tender, as `auction.tender_record.TenderEntry` describes. Append-only.
tender_entries = sa.Table(
    "tender_entries",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), nullable=False, index=True),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("supplier", sa.Text),
    sa.Column("text", sa.Text),
    sa.Column("receipt_digest", sa.Text),
    sa.Column("answers", sa.Integer),
)

# Notices that are still to be mailed. Their words are chosen when they are sent.
mails = sa.Table(
    "mails",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("party_id", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("auction_id", sa.Text),
    sa.Column("sealed_link", sa.Text),  # of an invitation
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("due_at", sa.Double, nullable=False, index=True),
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

_UNSENT = sa.text("state = 'pending' OR notice_state = 'pending'")
awards = sa.Table(
    "awards",
    metadata,
    _auction_key(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("party_id", sa.Text, nullable=False, index=True),
    sa.Column("quantity", sa.Double, nullable=False),
    sa.Column("payment", sa.Double, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("due_at", sa.Double, nullable=False),
    sa.Column("problem", sa.Text),
    sa.Column("delivered", sa.Double),
    sa.Column("owed", sa.Text),
    sa.Column("receipt", sa.Text),
    sa.Column("notice", sa.Text),
    sa.Column("notice_state", sa.Text),
    sa.Column("fee", sa.Double),  # null in awards from before fees
    # With several items, `delivered` is null until each of them has its entry in the second.
    sa.Column("items", sa.JSON(none_as_null=True)),
    sa.Column("delivered_items", sa.JSON(none_as_null=True)),
    sa.Index("awards_unsent", "party_id", sqlite_where=_UNSENT, postgresql_where=_UNSENT),
)

# Triggers refuse every update and delete. Amounts are decimal text, since SQLite has no decimals.
ledger = sa.Table(
    "ledger",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("auction_id", sa.Text, sa.ForeignKey("auctions.id"), nullable=False, index=True),
    sa.Column("party", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("amount", sa.Text, nullable=False),
    sa.Column("currency", sa.Text, nullable=False),
    sa.Column("awarded", sa.Double),
    sa.Column("delivered", sa.Double),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("reason", sa.Text),
    sa.Index("ledger_by_party", "party", "id"),
    sa.Index(
        "ledger_once",
        *("auction_id", "party", "kind"),
        unique=True,
        sqlite_where=sa.text("kind != 'correction'"),
        postgresql_where=sa.text("kind != 'correction'"),
    ),
)

# Each party's totals of the ledger and the payouts, which are kept in the same transactions.
accounts = sa.Table(
    "accounts",
    metadata,
    sa.Column("party_id", sa.Text, primary_key=True),
    sa.Column("currency", sa.Text, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("owed", sa.Text, nullable=False),
    sa.Column("paid", sa.Text, nullable=False),
    sa.Column("entries", sa.Integer, nullable=False),
)

# Append-only too, as are the events.
payouts = sa.Table(
    "payouts",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("party", sa.Text, nullable=False),
    sa.Column("currency", sa.Text, nullable=False),
    sa.Column("amount", sa.Text, nullable=False),
    sa.Column("reference", sa.Text, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("party_id", sa.Text),
    sa.Index("payouts_by_party", "party_id", "id"),
    sa.UniqueConstraint("party", "currency", "reference"),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("auction_id", sa.Text, index=True),
    sa.Column("details", sa.Text, nullable=False),
)

keys = sa.Table(
    "keys",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("purpose", sa.Text, nullable=False),
    sa.Column("public", sa.Text, nullable=False),
    sa.Column("sealed_token", sa.Text, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
)

ended_sessions = sa.Table(
    "ended_sessions",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("expires_at", sa.Double, nullable=False),
)

replicas = sa.Table(
    "replicas",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("beat", sa.Double, nullable=False),
)

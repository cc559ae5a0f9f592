"""Each party's account in each currency, and the payouts that the buyer says it has made.

An account belongs to a party, and not to its name, which another may take once it is removed.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sqlalchemy as sa

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import accounts, auctions, ledger, members, parties, payouts
from pvcg_shared.money import difference, plus

_IS_NAMESAKE = (parties.c.role == accounts.c.role) & (parties.c.name == accounts.c.name)


class AccountStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> Sequence[Row]:
        """Give every account, with the id of the party that now has its name as `holder_id`."""
        query = sa.select(accounts, parties.c.id.label("holder_id"))
        with self._database.read() as connection:
            return connection.execute(query.outerjoin(parties, _IS_NAMESAKE)).all()

    def entry_count(self, party_id: str | None = None) -> int:
        query = sa.select(sa.func.sum(accounts.c.entries))
        query = query.where(accounts.c.party_id == party_id) if party_id else query
        with self._database.read() as connection:
            return connection.scalar(query) or 0

    def latest_entries(self, limit: int, offset: int, account: Row | None) -> Sequence[Row]:
        """Give the ledger's entries, or those of one account's party, each with its `title`."""
        query = sa.select(ledger, auctions.c.title).join(auctions)
        if account:
            is_charge = ledger.c.kind == "charge"
            query = query.where(
                ledger.c.party == account.name,
                is_charge if account.role == "consumer" else ~is_charge,
                sa.exists().where(
                    members.c.auction_id == ledger.c.auction_id,
                    members.c.party_id == account.party_id,
                ),
            )
        newest = query.order_by(ledger.c.id.desc()).limit(limit).offset(offset)
        with self._database.read() as connection:
            return connection.execute(newest).all()

    def of_party(self, party_id: str) -> Sequence[Row]:
        query = accounts.select().filter_by(party_id=party_id).order_by(accounts.c.currency)
        with self._database.read() as connection:
            return connection.execute(query).all()

    def payouts(
        self, party_id: str | None, limit: int | None, offset: int, newest_first: bool = False
    ) -> tuple[Sequence[Row], int]:
        query = payouts.select().order_by(payouts.c.id.desc() if newest_first else payouts.c.id)
        if party_id:
            return self._database.page(query.filter_by(party_id=party_id), limit, offset)
        return self._database.page_of_whole(query, payouts, limit, offset)

    def pay(self, account: Row, reference: str, amount: str) -> Row:
        """Record a payout, and give the first with this name, currency and reference."""
        key = {"party": account.name, "currency": account.currency, "reference": reference}
        own = {"party_id": account.party_id, "currency": account.currency}
        with self._database.write() as connection:
            now = self._database.now(connection)
            insert = self._database.insert(payouts).values(
                **key | own, amount=amount, created_at=now
            )
            if connection.execute(insert.on_conflict_do_nothing().returning(payouts.c.id)).first():
                locked = accounts.select().filter_by(**own).with_for_update()
                paid = plus(connection.execute(locked).one().paid, amount)
                connection.execute(accounts.update().filter_by(**own).values(paid=paid))
                details = f"{amount} {account.currency} to {account.name}: {reference}"
                self._database.note(connection, "recorded a payout", details)
            return connection.execute(payouts.select().filter_by(**key)).one()


def book(
    database: Database,
    connection: sa.Connection,
    auction: Row,
    entries: Sequence[Mapping[str, Any]],
) -> None:
    """Add one auction's new ledger entries to their parties' accounts."""
    own = sa.select(members.c.role, members.c.name, members.c.party_id)
    found = connection.execute(own.filter_by(auction_id=auction.id))
    party_ids = {(row.role, row.name): row.party_id for row in found}
    opened = {}
    amounts: dict[str, list[str]] = {}
    for entry in entries:
        role = "consumer" if entry["kind"] == "charge" else "supplier"
        party_id, amount = party_ids[role, entry["party"]], entry["amount"]
        opened[party_id] = {"party_id": party_id, "role": role, "name": entry["party"]}
        amounts.setdefault(party_id, []).append(
            difference("0", amount) if role == "consumer" else amount
        )

    # Accounts are made and locked in the order of their ids, so that two auctions cannot deadlock.
    empty = database.insert(accounts).values(
        currency=auction.currency, owed="0", paid="0", entries=0
    )
    connection.execute(empty.on_conflict_do_nothing(), [opened[key] for key in sorted(opened)])
    query = accounts.select().filter_by(currency=auction.currency).order_by(accounts.c.party_id)
    changes = [
        {
            "party": account.party_id,
            "owed": reduce(plus, amounts[account.party_id], account.owed),
            "entries": account.entries + len(amounts[account.party_id]),
        }
        for account in connection.execute(
            query.where(accounts.c.party_id.in_(amounts)).with_for_update()
        )
    ]
    update = accounts.update().filter_by(party_id=sa.bindparam("party"))
    connection.execute(update.where(accounts.c.currency == auction.currency), changes)

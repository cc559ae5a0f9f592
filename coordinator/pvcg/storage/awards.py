"""Awards: an outbox until each is acknowledged, then deliveries and the ledger."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from pvcg.storage.accounts import book
from pvcg.storage.auctions import find
from pvcg.storage.database import Database, Row
from pvcg.storage.mails import queue_notice
from pvcg.storage.tables import auctions, awards, ledger, parties

# An award is sent once when it is made, and again with each settlement notice.
# The word is written into the SQL, since only then do the databases use the index of these rows.
_PENDING = sa.literal_column("'pending'", sa.Text)
UNSENT = (awards.c.state == _PENDING) | (awards.c.notice_state == _PENDING)
_OUTGOING = (
    sa.select(awards, parties.c.url, parties.c.sealed_token, parties.c.dials, parties.c.heard_at)
    .join(parties, parties.c.id == awards.c.party_id)
    .where(UNSENT)
)
_SMALL = [column for column in awards.c if column.name not in ("receipt", "notice", "fee")]
_ONE = awards.update().filter_by(auction_id=sa.bindparam("auction"), name=sa.bindparam("who"))


class AwardStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of(self, auction_id: str, name: str | None = None) -> Sequence[Row]:
        """Without their receipts and notices, which are most of their size."""
        with self._database.read() as connection:
            return _of(connection, auction_id, name)

    def on_valuation(self, key: str) -> Sequence[Row]:
        """Give the awards of the auctions with this valuation, oldest first."""
        query = sa.select(*_SMALL).join(auctions).where(auctions.c.valuation == key)
        with self._database.read() as connection:
            bought = query.where(awards.c.quantity > 0).order_by(auctions.c.created_at)
            return connection.execute(bought).all()

    def signed(self, auction_id: str, name: str) -> Row:
        query = awards.select().filter_by(auction_id=auction_id, name=name)
        with self._database.read() as connection:
            return connection.execute(query).one()

    def unsent(self, auction_id: str) -> Sequence[Row]:
        with self._database.read() as connection:
            return connection.execute(_OUTGOING.where(awards.c.auction_id == auction_id)).all()

    def pending_count(self) -> int:
        query = sa.select(sa.func.count()).where(awards.c.state == "pending")
        with self._database.read() as connection:
            return connection.scalar(query) or 0

    def unsettled_counts(self) -> dict[str, int]:
        """By party id: the awards for which something will be owed, if only a fee."""
        unsettled = sa.select(auctions.c.id).where(auctions.c.settled_at.is_(None))
        query = sa.select(awards.c.party_id).where(
            awards.c.auction_id.in_(unsettled), (awards.c.quantity > 0) | (awards.c.fee > 0)
        )
        with self._database.read() as connection:
            return Counter(connection.scalars(query))

    def claim_due(self, seconds: float, limit: int) -> Sequence[Row]:
        """Awards to send to a URL now. No other replica takes them for that many `seconds`."""
        with self._database.read() as connection:
            now = self._database.now(connection)
            # A supplier that only bids may never fetch its awards, so those are not even read.
            is_due = awards.c.due_at <= now
            has_due = sa.exists().where(awards.c.party_id == parties.c.id, UNSENT, is_due)
            called = sa.select(parties.c.id).where(parties.c.url.is_not(None), has_due)
            if not (party_ids := connection.scalars(called.limit(limit)).all()):
                return []
        query = _OUTGOING.where(is_due, awards.c.party_id.in_(party_ids)).limit(limit)
        with self._database.write() as connection:
            rows = connection.execute(query.with_for_update(of=awards, skip_locked=True)).all()
            if rows:
                connection.execute(_ONE.values(due_at=now + seconds), [_key(row) for row in rows])
            return rows

    def note_attempts(self, sent: Sequence[Row], failed: Sequence[tuple[Row, str, float]]) -> None:
        """Those that were acknowledged; and for the others, the problem and how long to pause."""
        with self._database.write() as connection:
            acknowledge(connection, sent)
            now = self._database.now(connection)
            retries = [
                _key(award) | {"problem": why, "due_at": now + pause}
                for award, why, pause in sorted(failed, key=lambda failure: _order(failure[0]))
            ]
            if retries:
                connection.execute(
                    _ONE.where(UNSENT).values(attempts=awards.c.attempts + 1), retries
                )

    @contextmanager
    def accounts(self, auction_id: str) -> Iterator["Accounts"]:
        """One transaction, in which nobody else can change this auction's money."""
        with self._database.write() as connection:
            auction = find(connection, auction_id, lock=True)
            yield Accounts(self._database, connection, auction)

    def ledger(self, auction_id: str | None = None, party: str | None = None) -> Sequence[Row]:
        with self._database.read() as connection:
            return connection.execute(_ledger(auction_id, party).order_by(ledger.c.id)).all()

    def ledger_part(self, limit: int | None, offset: int) -> Sequence[Row]:
        query = ledger.select().order_by(ledger.c.id).limit(limit).offset(offset)
        with self._database.read() as connection:
            return connection.execute(query).all()


class Accounts:
    def __init__(self, database: Database, connection: sa.Connection, auction: Row) -> None:
        self._database, self._connection, self._id = database, connection, auction.id
        self._auction = auction
        self.is_settled = auction.settled_at is not None
        self.awards = {award.name: award for award in _of(connection, auction.id)}

    def ledger(self) -> Sequence[Row]:
        return self._connection.execute(_ledger(self._id).order_by(ledger.c.id)).all()

    def update(self, columns: Mapping[str, Mapping[str, Any]]) -> None:
        """The same columns of each of these suppliers' awards."""
        rows = [{"auction": self._id, "who": name, **columns[name]} for name in sorted(columns)]
        if rows:
            self._connection.execute(_ONE, rows)

    def append(self, entries: Sequence[Mapping[str, Any]], total_owed: str) -> None:
        """The first time, this settles the auction."""
        now = self._database.now(self._connection)
        if entries:
            insert = ledger.insert().values(auction_id=self._id, created_at=now)
            self._connection.execute(insert, entries)
            book(self._database, self._connection, self._auction, entries)
            names = {entry["party"] for entry in entries if entry["kind"] != "charge"}
            queue_notice(self._database, self._connection, "settlement", self._id, names)
        settled_at = sa.func.coalesce(auctions.c.settled_at, now)
        update = auctions.update().filter_by(id=self._id)
        self._connection.execute(update.values(settled_at=settled_at, total_owed=total_owed))

    def note(self, action: str, details: str) -> None:
        self._database.note(self._connection, action, details, self._id)


def acknowledge(connection: sa.Connection, sent: Sequence[Row]) -> None:
    """A notice counts as received only if it is still the one that was sent."""
    if not sent:
        return
    same_notice = awards.c.notice == sa.bindparam("sent", type_=sa.Text)
    update = _ONE.where(UNSENT).values(
        state="acknowledged",
        notice_state=sa.case((same_notice, "acknowledged"), else_=awards.c.notice_state),
        attempts=awards.c.attempts + sa.case((awards.c.state == "pending", 1), else_=0),
        problem=None,
        due_at=0,
    )
    rows = [_key(award) | {"sent": award.notice} for award in sorted(sent, key=_order)]
    connection.execute(update, rows)


def _key(award: Row) -> dict[str, Any]:
    return {"auction": award.auction_id, "who": award.name}


def _order(award: Row) -> tuple[str, str]:
    """Awards are updated in this order, so that two batches cannot deadlock."""
    return award.auction_id, award.name


def _of(connection: sa.Connection, auction_id: str, name: str | None = None) -> Sequence[Row]:
    named = {"name": name} if name else {}
    query = sa.select(*_SMALL).filter_by(auction_id=auction_id, **named)
    return connection.execute(query.order_by(awards.c.name)).all()


def _ledger(auction_id: str | None, party: str | None = None) -> sa.Select[*tuple[Any, ...]]:
    wanted = {"auction_id": auction_id, "party": party}
    return ledger.select().filter_by(**{key: value for key, value in wanted.items() if value})

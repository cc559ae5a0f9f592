"""Open tenders and their sealed bids.

A bid, a postponement and the close each lock the tender's row before they read the database's
clock. So a bid is either stored before the close opens the bids, or refused.

A bid may lie in a frozen replica until its sender has given up, and bid again at another. So a
change counts only if its sender still waits for the reply once the lock is held. Whatever that
sender does after giving up then comes later.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from pvcg.auction.tender_record import Kind, TenderEntry
from pvcg.storage import mails
from pvcg.storage.auctions import enrol, find, find_member, is_member
from pvcg.storage.database import Database, Row
from pvcg.storage.offers import OFFER_COUNTS, copy_offers
from pvcg.storage.statuses import COMES_FROM, Status
from pvcg.storage.tables import auctions, members, parties, tender_entries
from pvcg.storage.tender_entries import add_entry, read_entries
from pvcg_shared.errors import ConflictError

_IDS_AT_ONCE = 10_000  # both databases limit the parameters of one statement
_OWN = members.update().filter_by(auction_id=sa.bindparam("id"), party_id=sa.bindparam("party"))
_IS_OPEN = auctions.c.status.in_(COMES_FROM["queued"])
_DUE = sa.select(auctions.c.id).where(_IS_OPEN, auctions.c.closes_at <= sa.bindparam("now"))
_SHOWN = (
    *(auctions.c[name] for name in ("id", "status", "closes_at", "announcement")),
    *(members.c[name] for name in ("bid_at", "declined", "removal")),
    sa.case((OFFER_COUNTS, parties.c.offer)).label("offer"),
    parties.c.sold,
)
_FOR_EVERYBODY = tender_entries.c.kind.in_(["clarification", "postponed"])
_answers = tender_entries.alias("answers")
_IS_ANSWERED = sa.exists().where(
    _answers.c.auction_id == tender_entries.c.auction_id, _answers.c.answers == tender_entries.c.id
)
# How each entry is named among the events.
_ACTIONS: dict[Kind, str] = {
    "bid": "bid",
    "withdrawal": "withdrew a bid",
    "declined": "declined a tender",
    "undeclined": "took back its declining",
    "late": "tried to change a bid after the deadline",
    "added": "added a supplier",
    "removed": "removed a supplier from a tender",
    "postponed": "extended the deadline",
    "question": "asked a question",
    "clarification": "posted a clarification",
}


class LateError(ConflictError):
    """The tender's deadline has passed."""


class LockedTender:
    """A tender within one transaction, during which nobody else can change or close it."""

    def __init__(self, database: Database, connection: sa.Connection, auction_id: str) -> None:
        self._database, self._connection, self._id = database, connection, auction_id
        self.row = find(connection, auction_id, lock=True)
        self.now = database.now(connection)

    def terms(self) -> str:
        return str(find(self._connection, self._id, "terms").terms)

    def member(self, party_id: str) -> Row:
        return find_member(self._connection, self._id, party_id)

    def suppliers(self) -> dict[str, Row]:
        return _suppliers(self._connection, self._id)

    def entries(self) -> list[TenderEntry]:
        return read_entries(self._connection, self._id)

    def update(self, **columns: Any) -> None:
        self._connection.execute(auctions.update().filter_by(id=self._id).values(columns))

    def move_close(self, closes_at: float) -> None:
        self.update(closes_at=closes_at)
        self._connection.execute(
            members.update().filter_by(auction_id=self._id).values(closes_at=closes_at)
        )

    def update_member(self, member: Row, **columns: Any) -> None:
        self._connection.execute(_OWN, {"id": self._id, "party": member.party_id, **columns})

    def enrol(self, name: str) -> None:
        [member] = enrol(self._connection, "supplier", [name])
        member |= {
            "auction_id": self._id,
            "started_at": self.row.created_at,
            "closes_at": self.row.closes_at,
        }
        self._connection.execute(members.insert().values(member))

    def record(self, kind: Kind, **columns: Any) -> None:
        """Add an entry to the tender's record, and to the events."""
        add_entry(self._connection, self._id, self.now, kind, **columns)
        details = ": ".join(filter(None, [columns.get("supplier"), columns.get("text")]))
        self._database.note(self._connection, _ACTIONS[kind], details, self._id)

    def mail(self, kind: mails.Kind, names: Sequence[str] | None = None) -> None:
        mails.queue_notice(self._database, self._connection, kind, self._id, names)


class TenderStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page_of(
        self, party_id: str, status: Status | None, limit: int | None, offset: int
    ) -> tuple[list[Row], int]:
        """Give a supplier's tenders: the open ones by deadline, and then the latest close first."""
        is_own = sa.exists().where(
            members.c.auction_id == auctions.c.id, members.c.party_id == party_id
        )
        soonest = sa.select(auctions.c.id).where(_IS_OPEN, is_own).order_by(auctions.c.closes_at)
        with self._database.read() as connection:
            opened = connection.scalars(soonest).all() if status in (None, "open") else []
        ids, total = list(opened[offset:][:limit]), len(opened)
        if status != "open":
            others = sa.select(members.c.auction_id).filter_by(party_id=party_id)
            others = others.where(members.c.closes_at.is_not(None))
            others = others.join(auctions).filter_by(status=status) if status else others
            latest = others.where(members.c.auction_id.not_in(opened))
            latest = latest.order_by(members.c.closes_at.desc()).limit(limit and limit - len(ids))
            with self._database.read() as connection:
                ids += connection.scalars(latest.offset(max(offset - len(opened), 0)))
                counting = sa.select(sa.func.count()).select_from(others.subquery())
                total = connection.execute(counting).scalar_one()
        return self.as_seen_by(party_id, ids), total

    def as_seen_by(self, party_id: str, auction_ids: Sequence[str]) -> list[Row]:
        """Each comes with the supplier's standing `offer`, if that is for the tender's good."""
        query = sa.select(*_SHOWN).join_from(auctions, members)
        query = query.join(parties, parties.c.id == members.c.party_id)
        found: dict[str, Row] = {}
        with self._database.read() as connection:
            for start in range(0, len(auction_ids), _IDS_AT_ONCE):
                own = is_member(party_id, auction_ids[start : start + _IDS_AT_ONCE])
                found |= {row.id: row for row in connection.execute(query.where(own))}
        return [found[key] for key in auction_ids]

    def suppliers(self, auction_id: str) -> dict[str, Row]:
        with self._database.read() as connection:
            return _suppliers(connection, auction_id)

    def bidders(self, auction_id: str) -> list[str]:
        query = sa.select(members.c.name).filter_by(auction_id=auction_id)
        with self._database.read() as connection:
            return sorted(connection.scalars(query.where(members.c.bid_at.is_not(None))))

    def entries(self, auction_id: str) -> list[TenderEntry]:
        with self._database.read() as connection:
            return read_entries(connection, auction_id)

    def entries_for(self, auction_id: str, supplier: str) -> list[TenderEntry]:
        """Give the entries about this supplier, those for everybody, and the answered questions."""
        is_shown = (tender_entries.c.supplier == supplier) | _FOR_EVERYBODY | _IS_ANSWERED
        with self._database.read() as connection:
            return read_entries(connection, auction_id, is_shown)

    def open_questions(self, auction_id: str) -> list[TenderEntry]:
        is_question = tender_entries.c.kind == "question"
        with self._database.read() as connection:
            return read_entries(connection, auction_id, is_question, ~_IS_ANSWERED)

    @contextmanager
    def locked(self, auction_id: str) -> Iterator[LockedTender]:
        with self._database.write() as connection:
            yield LockedTender(self._database, connection, auction_id)

    @contextmanager
    def while_open(self, auction_id: str) -> Iterator[LockedTender]:
        """Lock a tender that still takes bids, and refuse any other."""
        with self.locked(auction_id) as tender:
            check_open(tender.row, tender.now)
            yield tender

    def due(self) -> Sequence[str]:
        with self._database.read() as connection:
            return connection.scalars(_DUE, {"now": self._database.now(connection)}).all()

    def close(
        self,
        auction_id: str,
        unseal: Callable[[str], tuple[str, str]],
        sign_list: Callable[[LockedTender], str],
    ) -> None:
        """Open the bids, if the tender is due. `unseal` gives a bid and its receipt."""
        with self._database.write() as connection:
            tender = LockedTender(self._database, connection, auction_id)
            if tender.row.status != "open" or tender.row.closes_at > tender.now:
                return
            opened = []
            for row in tender.suppliers().values():
                if row.sealed_bid:
                    bid, receipt = unseal(row.sealed_bid)
                    own = {"id": auction_id, "party": row.party_id}
                    opened.append(own | {"offer": bid, "bid_receipt": receipt})
            if opened:
                connection.execute(_OWN.values(sealed_bid=None), opened)
            takes_part = members.c.declined.is_not(True) & members.c.removal.is_(None)
            copy_offers(connection, auction_id, members.c.bid_at.is_(None) & takes_part)
            tender.update(status="queued", bid_list=sign_list(tender))
            self._database.note(connection, "closed", f"with {len(opened)} bids", auction_id)


def check_open(tender: Row, now: float) -> None:
    if tender.closes_at is None:
        raise ConflictError("this auction is no tender: it started at once")
    if tender.status == "cancelled":
        raise ConflictError("the tender was cancelled")
    if tender.status != "open" or tender.closes_at <= now:
        raise LateError(f"the tender closed at {in_utc(tender.closes_at)}")


def _suppliers(connection: sa.Connection, auction_id: str) -> dict[str, Row]:
    query = members.select().filter_by(auction_id=auction_id, role="supplier")
    return {row.name: row for row in connection.execute(query)}


def in_utc(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%d %H:%M:%S} UTC"

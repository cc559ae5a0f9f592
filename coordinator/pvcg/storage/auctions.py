"""Stored auctions.

Every change of status is one guarded update, so that racing replicas and a cancellation agree.
The result is stored while the auction still runs, then announced to the suppliers, and only then
is the auction completed. From the moment it is stored, nothing can change or cancel it.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from pvcg.storage.database import Database, Row
from pvcg.storage.leases import Lease
from pvcg.storage.mails import queue_notice
from pvcg.storage.offers import (
    WAITS_FOR_A_STOCK,
    copy_offers,
    draw_down,
    take_stocks,
    waits_for_a_stock,
)
from pvcg.storage.statuses import COMES_FROM, UNDER_WAY, Ending, Status
from pvcg.storage.tables import auctions, awards, calls, epochs, ledger, members, parties
from pvcg_shared.errors import ConflictError, InputError, NotFoundError, OverloadError
from pvcg_shared.schema import suggestion

MOST_OPEN = 10_000
_LONGEST_OPEN = 366 * 24 * 3600
_AT_FIRST = {"epoch": 0, "starts": 0, "effort": 1}
_DOCUMENTS = ("terms", "result", "curves", "bid_list")
_SMALL = [column for column in auctions.c if column.name not in _DOCUMENTS]
_ASKED_FOR_COSTS = sa.exists().where(epochs.c.auction_id == auctions.c.id, epochs.c.number == 1)
# An auction that failed or was cancelled has no awards, and may owe this all the same.
_SETTLED_FEE = sa.select(ledger.c.amount).where(
    ledger.c.auction_id == auctions.c.id,
    ledger.c.party == members.c.name,
    ledger.c.kind == "fee",
    members.c.role == "supplier",
)
_IS_OWN_AWARD = (
    (awards.c.auction_id == members.c.auction_id)
    & (awards.c.name == members.c.name)
    & (members.c.role == "supplier")
)
# A waiting client asks for these again and again, so they are built once.
_CONSUMERS = members.select().filter_by(auction_id=sa.bindparam("id"), role="consumer")
_MEMBER = members.select().filter_by(auction_id=sa.bindparam("id"), party_id=sa.bindparam("party"))
_PRESENCE = sa.select(members.c.name, members.c.present, members.c.offer.is_not(None)).filter_by(
    auction_id=sa.bindparam("id"), role="supplier"
)


class AuctionStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, names: Mapping[str, Sequence[str]], most: int, **columns: Any) -> str:
        """`names` lists the parties of each role. Returns the id, an earlier one for a repeat."""
        is_tender = columns.get("closes_at") is not None
        row = {"status": "open" if is_tender else "queued", **_AT_FIRST, **columns}
        insert = self._database.insert(auctions).values(row).on_conflict_do_nothing()
        with self._database.write() as connection:
            if not connection.execute(insert.returning(auctions.c.id)).first():
                query = sa.select(*_SMALL).filter_by(idempotency_key=row["idempotency_key"])
                earlier = connection.execute(query).one()
                if earlier.fingerprint != row["fingerprint"]:
                    raise ConflictError(
                        "this Idempotency-Key was used for a different request; "
                        "use a new key for other terms"
                    )
                return str(earlier.id)
            if is_tender:
                check_close(row["closes_at"], self._database.now(connection))
                _check_room(connection, ["open"], MOST_OPEN)
            else:
                _check_room(connection, UNDER_WAY, most)
            joining = [m for role in names for m in enrol(connection, role, names[role])]
            connection.execute(
                members.insert().values(
                    auction_id=row["id"],
                    started_at=row["created_at"],
                    closes_at=row.get("closes_at"),
                ),
                joining,
            )
            if is_tender:  # it takes the standing offers at its close
                queue_notice(self._database, connection, "announcement", row["id"])
            else:
                copy_offers(connection, row["id"], sa.true())
            details = f"{row['title'] or 'an auction'} with {row['supplier_count']} suppliers"
            self._database.note(
                connection, "announced" if is_tender else "started", details, row["id"]
            )
        return str(row["id"])

    def get(self, auction_id: str, *documents: str) -> Row:
        """`documents` names which of the large columns to load as well."""
        with self._database.read() as connection:
            return find(connection, auction_id, *documents)

    def page(self, limit: int, offset: int, status: Status | None) -> tuple[Sequence[Row], int]:
        query = sa.select(*_SMALL).filter_by(**({"status": status} if status else {}))
        newest = query.order_by(auctions.c.created_at.desc(), auctions.c.id)
        return self._database.page(newest, limit, offset)

    def page_of(self, party_id: str, limit: int, offset: int) -> tuple[Sequence[Row], int]:
        """Give a party's auctions, newest first, each with its own payment and what it is owed."""
        own = sa.select(members.c.auction_id).filter_by(party_id=party_id)
        found, total = self._database.page(own.order_by(members.c.started_at.desc()), limit, offset)
        owed = sa.func.coalesce(awards.c.owed, _SETTLED_FEE.scalar_subquery()).label("owed")
        query = sa.select(*_SMALL, _ASKED_FOR_COSTS.label("asked"), awards.c.payment, owed)
        query = query.join_from(auctions, members).outerjoin(awards, _IS_OWN_AWARD)
        query = query.where(is_member(party_id, [row.auction_id for row in found]))
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        return sorted(rows, key=lambda row: -row.created_at), total

    def has_asked(self, auction_id: str) -> bool:
        """Whether any supplier has been asked for a cost."""
        with self._database.read() as connection:
            query = sa.select(_ASKED_FOR_COSTS).select_from(auctions).filter_by(id=auction_id)
            return bool(connection.scalar(query))

    def counts(self) -> dict[str, int]:
        query = sa.select(auctions.c.status, sa.func.count()).group_by(auctions.c.status)
        with self._database.read() as connection:
            return dict(connection.execute(query).all())

    def ready(self) -> Sequence[Row]:
        """The auctions under way that wait for no consumer, stock or operator, oldest first."""
        with self._database.read() as connection:
            due = auctions.c.status.in_(UNDER_WAY) & ~WAITS_FOR_A_STOCK
            due &= auctions.c.paused.is_(None)
            due &= auctions.c.ready_at <= self._database.now(connection)
            query = sa.select(auctions.c.id, auctions.c.owner, auctions.c.starts).where(due)
            return connection.execute(query.order_by(auctions.c.created_at)).all()

    def claim(self, seen: Row, replica: str) -> Lease | None:
        """Makes this replica the owner of an auction from `ready`, unless another was quicker."""
        lease = Lease(seen.id, replica, seen.starts + 1)
        update = auctions.update().filter_by(id=seen.id, starts=seen.starts)
        update = update.values(owner=replica, starts=lease.start, waiting_for=None)
        with self._database.write() as connection:
            return lease if connection.execute(update).rowcount else None

    def begin(self, auction_id: str) -> None:
        """A queued auction becomes a running one, unless it must wait for a stock."""
        with self._database.write() as connection:
            is_queued = find(connection, auction_id, lock=True).status in COMES_FROM["running"]
            if is_queued and take_stocks(connection, auction_id):
                connection.execute(
                    auctions.update().filter_by(id=auction_id).values(status="running")
                )

    def move(self, auction_id: str, status: Ending, error: str | None = None) -> None:
        """Does nothing if the auction's present state does not allow it."""
        decided = auctions.c.result.is_not(None)
        update = auctions.update().where(
            auctions.c.id == auction_id,
            auctions.c.status.in_(COMES_FROM[status]),
            decided if status == "completed" else ~decided,
        )
        with self._database.write() as connection:
            now = self._database.now(connection)
            change = update.values(status=status, error=error, finished_at=now)
            if not connection.execute(change.values(waiting_for=None, paused=None)).rowcount:
                return
            connection.execute(calls.delete().where(calls.c.round.startswith(auction_id)))
            auction = find(connection, auction_id)
            if status == "cancelled":
                when = f"after epoch {auction.epoch}" if auction.epoch else "before any answer"
                self._database.note(connection, status, when, auction_id)
            if status == "completed":
                queue_notice(self._database, connection, "award", auction_id)
            elif auction.closes_at:
                queue_notice(self._database, connection, "cancellation", auction_id)

    def pause(self, auction_id: str, why: str) -> None:
        """Keep a running auction from every replica until `resume` is called."""
        with self._database.write() as connection:
            if connection.execute(undecided(auction_id).values(paused=why)).rowcount:
                self._database.note(connection, "paused", why, auction_id)

    def resume(self, auction_id: str, effort: int) -> None:
        """Let a paused auction search again. A repeat with the same effort changes nothing."""
        with self._database.write() as connection:
            auction = find(connection, auction_id, lock=True)
            if auction.paused:
                update = auctions.update().filter_by(id=auction_id)
                connection.execute(update.values(paused=None, effort=effort, owner=None))
                self._database.note(connection, "continued", f"with effort {effort}", auction_id)
            elif auction.effort != effort or auction.status not in ("running", "completed"):
                raise ConflictError(
                    f"the auction is {auction.status} and not paused, so it cannot be continued"
                )

    def decide(
        self,
        auction_id: str,
        documents: Mapping[str, str | None],
        awarded: Mapping[str, Mapping[str, Any]],
        due_in: float,
    ) -> None:
        """Stores result, curves and seal with each supplier's award, all at once and only once."""
        total = sum(award["payment"] for award in awarded.values())
        update = undecided(auction_id).values(**documents, total_payment=total)
        with self._database.write() as connection:
            if not connection.execute(update).rowcount:
                return
            sellers = members.select().filter_by(auction_id=auction_id, role="supplier")
            rows = [
                {"name": m.name, "party_id": m.party_id, **awarded[m.name]}
                for m in connection.execute(sellers)
            ]
            due_at = self._database.now(connection) + due_in
            fresh = {"auction_id": auction_id, "state": "pending", "attempts": 0, "due_at": due_at}
            connection.execute(awards.insert().values(fresh), rows)
            draw_down(connection, auction_id)

    def member(self, auction_id: str, party_id: str) -> Row:
        with self._database.read() as connection:
            return find_member(connection, auction_id, party_id)

    def note_present(self, auction_id: str, names: Collection[str]) -> None:
        update = members.update().filter_by(auction_id=auction_id, role="supplier")
        with self._database.write() as connection:
            connection.execute(update.where(members.c.name.in_(names)).values(present=True))

    def note_waiting(self, auction_id: str, waiting_for: str | None) -> None:
        with self._database.write() as connection:
            connection.execute(undecided(auction_id).values(waiting_for=waiting_for))

    def waits_for_a_stock(self, auction_id: str) -> bool:
        with self._database.read() as connection:
            return waits_for_a_stock(connection, auction_id)

    def offering(self, auction_id: str) -> set[str]:
        """The suppliers of whom it has a standing offer."""
        query = sa.select(members.c.name).filter_by(auction_id=auction_id)
        with self._database.read() as connection:
            return set(connection.scalars(query.where(members.c.offer.is_not(None))))

    def presence(self, auction_id: str) -> dict[str, bool]:
        """Whether each supplier has answered the first call, or has a standing offer."""
        with self._database.read() as connection:
            rows = connection.execute(_PRESENCE, {"id": auction_id})
            return {name: bool(present or offers) for name, present, offers in rows}

    def consumer_types(self, auction_id: str) -> dict[str, float | None]:
        with self._database.read() as connection:
            rows = connection.execute(_CONSUMERS, {"id": auction_id})
            return {row.name: row.consumer_type for row in rows}

    def seal_type(self, auction_id: str, party_id: str, value: float) -> None:
        """The first type counts. The last consumer's lets the auction start."""
        with self._database.write() as connection:
            auction, now = find(connection, auction_id, lock=True), self._database.now(connection)
            consumers = connection.execute(_CONSUMERS, {"id": auction_id})
            types = {row.party_id: row.consumer_type for row in consumers}
            if types[party_id] == value:
                return
            if types.pop(party_id) is not None:
                raise ConflictError("you have submitted a different type, and the first one counts")
            if auction.status not in ("open", "queued") or auction.ready_at <= now:
                raise ConflictError("this auction no longer takes types")
            own = members.update().filter_by(auction_id=auction_id, party_id=party_id)
            connection.execute(own.values(consumer_type=value))
            if None not in types.values():
                start = auctions.update().filter_by(id=auction_id)
                connection.execute(start.values(ready_at=now))


def find(connection: sa.Connection, auction_id: str, *documents: str, lock: bool = False) -> Row:
    row = connection.execute(_finding(documents, lock), {"id": auction_id}).first()
    if row is None:
        raise _unknown(auction_id)
    return row


def is_member(party_id: str, auction_ids: Sequence[str]) -> sa.ColumnElement[bool]:
    return (members.c.party_id == party_id) & members.c.auction_id.in_(auction_ids)


def find_member(connection: sa.Connection, auction_id: str, party_id: str) -> Row:
    row = connection.execute(_MEMBER, {"id": auction_id, "party": party_id}).first()
    if row is None:
        raise _unknown(auction_id)  # the same answer whether or not it exists
    return row


@cache
def _finding(documents: tuple[str, ...], lock: bool) -> sa.Executable:
    query = sa.select(*_SMALL, *(auctions.c[name] for name in documents))
    query = query.filter_by(id=sa.bindparam("id"))
    return query.with_for_update() if lock else query


def undecided(auction_id: str | sa.BindParameter[str]) -> sa.Update:
    return auctions.update().filter_by(id=auction_id, status="running", result=None)


def check_completed(auction: Row) -> None:
    if auction.status != "completed":
        raise ConflictError(f"the auction is {auction.status}, not completed")


def check_close(closes_at: float, now: float) -> None:
    if not now < closes_at <= now + _LONGEST_OPEN:
        raise InputError("closes_at: must lie in the future, and within a year")


def _check_room(connection: sa.Connection, statuses: Sequence[Status], most: int) -> None:
    count = connection.scalar(sa.select(sa.func.count()).where(auctions.c.status.in_(statuses)))
    if (count or 0) > most:
        raise OverloadError(
            f"{most} auctions are already {' or '.join(statuses)}; wait for one to end"
        )


def _unknown(auction_id: str) -> NotFoundError:
    return NotFoundError(f"there is no auction {auction_id!r}")


def enrol(connection: sa.Connection, role: str, names: Sequence[str]) -> list[dict[str, Any]]:
    """Give the rows that make these parties members of an auction."""
    query = sa.select(parties.c.name, parties.c.id).filter_by(role=role).order_by(parties.c.name)
    # The shared lock keeps these parties from being removed until the auction is stored.
    rows = connection.execute(query.where(parties.c.name.in_(names)).with_for_update(read=True))
    known = {row.name: row.id for row in rows}
    for name in names:
        if name not in known:
            hint = suggestion(name, connection.scalars(query))
            raise InputError(f"{role}s: unknown {role} {name!r}{hint}")
    return [{"party_id": known[name], "role": role, "name": name} for name in names]

"""Auctions and their statuses.

Every change of status is one guarded update, so that racing replicas and a cancellation agree.
The result is stored while the auction still runs, then announced to the suppliers, and only then
is the auction completed. From the moment it is stored, nothing can change or cancel it.
"""

import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import sqlalchemy as sa

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, awards, members, parties
from pvcg_shared.errors import ConflictError, InputError, NotFoundError, OverloadError
from pvcg_shared.schema import suggestion

Status = Literal["queued", "running", "completed", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
_COMES_FROM: dict[Status, tuple[Status, ...]] = {
    "running": ("queued",),
    "completed": ("running",),
    "failed": UNFINISHED,
    "cancelled": UNFINISHED,
}
_SMALL = [column for column in auctions.c if column.name not in ("terms", "result", "curves")]


class AuctionStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, names: Mapping[str, Sequence[str]], most: int, **columns: Any) -> str:
        """`names` lists the parties of each role. Returns the id, an earlier one for a repeat."""
        row = {"id": secrets.token_hex(8), "status": "queued", "epoch": 0, **columns}
        insert = self._database.insert(auctions).values(row).on_conflict_do_nothing()
        with self._database.write() as connection:
            if not connection.execute(insert.returning(auctions.c.id)).first():
                query = sa.select(*_SMALL).filter_by(idempotency_key=row["idempotency_key"])
                earlier = connection.execute(query).one()
                if earlier.fingerprint != row["fingerprint"]:
                    raise ConflictError("this Idempotency-Key was used for a different request")
                return str(earlier.id)
            waiting = sa.select(sa.func.count()).where(auctions.c.status.in_(UNFINISHED))
            if (connection.scalar(waiting) or 0) > most:
                raise OverloadError(f"{most} auctions are already queued or running")
            joining = [m for role in names for m in _enrol(connection, role, names[role])]
            connection.execute(members.insert().values(auction_id=row["id"]), joining)
        return str(row["id"])

    def get(self, auction_id: str, *documents: str) -> Row:
        """`documents` names which of the large columns to load as well."""
        with self._database.read() as connection:
            return find(connection, auction_id, *documents)

    def page(
        self, limit: int, offset: int, status: Status | None = None, party_id: str | None = None
    ) -> tuple[Sequence[Row], int]:
        query = sa.select(*_SMALL).filter_by(**({"status": status} if status else {}))
        if party_id:
            query = query.join(members).where(members.c.party_id == party_id)
        newest = query.order_by(auctions.c.created_at.desc(), auctions.c.id)
        with self._database.read() as connection:
            total = connection.scalar(sa.select(sa.func.count()).select_from(query.subquery()))
            return connection.execute(newest.limit(limit).offset(offset)).all(), total or 0

    def counts(self) -> dict[str, int]:
        query = sa.select(auctions.c.status, sa.func.count()).group_by(auctions.c.status)
        with self._database.read() as connection:
            return {status: count for status, count in connection.execute(query)}  # noqa: C416

    def ready(self) -> Sequence[str]:
        """The unfinished auctions that wait for no consumer, oldest first."""
        due = auctions.c.status.in_(UNFINISHED) & (auctions.c.ready_at <= time.time())
        with self._database.read() as connection:
            query = sa.select(auctions.c.id).where(due).order_by(auctions.c.created_at)
            return connection.scalars(query).all()

    def move(self, auction_id: str, status: Status, error: str | None = None) -> None:
        """Does nothing if the auction's present state does not allow it."""
        decided = auctions.c.result.is_not(None)
        update = auctions.update().where(
            auctions.c.id == auction_id,
            auctions.c.status.in_(_COMES_FROM[status]),
            decided if status == "completed" else ~decided,
        )
        finished_at = None if status in UNFINISHED else time.time()
        with self._database.write() as connection:
            connection.execute(update.values(status=status, error=error, finished_at=finished_at))

    def decide(
        self,
        auction_id: str,
        result: str,
        curves: str,
        amounts: Mapping[str, tuple[float, float]],
        due_at: float,
    ) -> None:
        """Stores the result with each supplier's (quantity, payment), all at once and only once."""
        total = sum(payment for _, payment in amounts.values())
        update = undecided(auction_id).values(result=result, curves=curves, total_payment=total)
        with self._database.write() as connection:
            if not connection.execute(update).rowcount:
                return
            sellers = members.select().filter_by(auction_id=auction_id, role="supplier")
            rows = [
                {"name": m.name, "party_id": m.party_id}
                | dict(zip(("quantity", "payment"), amounts[m.name], strict=True))
                for m in connection.execute(sellers)
            ]
            fresh = {"auction_id": auction_id, "state": "pending", "attempts": 0, "due_at": due_at}
            connection.execute(awards.insert().values(fresh), rows)

    def member(self, auction_id: str, party_id: str) -> Row:
        query = members.select().filter_by(auction_id=auction_id, party_id=party_id)
        with self._database.read() as connection:
            if (row := connection.execute(query).first()) is None:
                raise _unknown(auction_id)  # the same answer whether or not it exists
            return row

    def consumer_types(self, auction_id: str) -> dict[str, float | None]:
        query = members.select().filter_by(auction_id=auction_id, role="consumer")
        with self._database.read() as connection:
            return {row.name: row.consumer_type for row in connection.execute(query)}

    def seal_type(self, auction_id: str, party_id: str, value: float) -> None:
        """The first type counts. The last consumer's lets the auction start."""
        consumers = members.select().filter_by(auction_id=auction_id, role="consumer")
        with self._database.write() as connection:
            auction = find(connection, auction_id, lock=True)
            types = {row.party_id: row.consumer_type for row in connection.execute(consumers)}
            if types[party_id] == value:
                return
            if types.pop(party_id) is not None:
                raise ConflictError("a different type was already submitted")
            if auction.status != "queued" or auction.ready_at <= time.time():
                raise ConflictError("this auction no longer takes types")
            own = members.update().filter_by(auction_id=auction_id, party_id=party_id)
            connection.execute(own.values(consumer_type=value))
            if None not in types.values():
                start = auctions.update().filter_by(id=auction_id)
                connection.execute(start.values(ready_at=time.time()))


def find(connection: sa.Connection, auction_id: str, *documents: str, lock: bool = False) -> Row:
    query = sa.select(*_SMALL, *(auctions.c[name] for name in documents)).filter_by(id=auction_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise _unknown(auction_id)
    return row


def undecided(auction_id: str) -> sa.Update:
    return auctions.update().filter_by(id=auction_id, status="running", result=None)


def _unknown(auction_id: str) -> NotFoundError:
    return NotFoundError(f"there is no auction {auction_id!r}")


def _enrol(connection: sa.Connection, role: str, names: Sequence[str]) -> list[dict[str, str]]:
    query = sa.select(parties.c.name, parties.c.id).filter_by(role=role).order_by(parties.c.name)
    # The shared lock keeps these parties from being removed until the auction is stored.
    rows = connection.execute(query.where(parties.c.name.in_(names)).with_for_update(read=True))
    known = {row.name: row.id for row in rows}
    for name in names:
        if name not in known:
            hint = suggestion(name, connection.scalars(query))
            raise InputError(f"{role}s: unknown {role} {name!r}{hint}")
    return [{"party_id": known[name], "role": role, "name": name} for name in names]

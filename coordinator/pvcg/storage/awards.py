"""Awards: an outbox until each is acknowledged, then deliveries and the ledger."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from pvcg.storage.auctions import find
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, awards, ledger, parties
from pvcg_shared.errors import ConflictError, InputError

_OUTGOING = sa.select(awards, parties.c.url, parties.c.sealed_token).join(
    parties, parties.c.id == awards.c.party_id
)
_ONE = awards.update().filter_by(auction_id=sa.bindparam("auction"), name=sa.bindparam("who"))


class AwardStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of(self, auction_id: str) -> Sequence[Row]:
        with self._database.read() as connection:
            return _of(connection, auction_id)

    def pending(self, auction_id: str) -> Sequence[Row]:
        query = _OUTGOING.where(awards.c.auction_id == auction_id, awards.c.state == "pending")
        with self._database.read() as connection:
            return connection.execute(query).all()

    def pending_count(self) -> int:
        query = sa.select(sa.func.count()).where(awards.c.state == "pending")
        with self._database.read() as connection:
            return connection.scalar(query) or 0

    def claim_due(self, lease: float, limit: int) -> Sequence[Row]:
        """Awards to send now. No other replica takes them for `lease` seconds."""
        now = time.time()
        query = _OUTGOING.where(awards.c.state == "pending", awards.c.due_at <= now).limit(limit)
        with self._database.read() as connection:
            if not connection.execute(query).first():
                return []
        with self._database.write() as connection:
            rows = connection.execute(query.with_for_update(of=awards, skip_locked=True)).all()
            for row in rows:
                key = {"auction": row.auction_id, "who": row.name}
                connection.execute(_ONE.values(due_at=now + lease), key)
            return rows

    def note_attempts(self, attempts: Sequence[tuple[Row, str | None, float]]) -> None:
        """For each award: the problem, or None if it was acknowledged, and when to try again."""
        rows = [
            {"auction": award.auction_id, "who": award.name, "problem": problem, "due_at": due_at}
            | {"state": "pending" if problem else "acknowledged"}
            for award, problem, due_at in sorted(attempts, key=lambda a: a[0][:2])
        ]
        update = _ONE.where(awards.c.state == "pending").values(attempts=awards.c.attempts + 1)
        if rows:
            with self._database.write() as connection:
                connection.execute(update, rows)

    def record_deliveries(self, auction_id: str, quantities: Mapping[str, float]) -> None:
        with self._database.write() as connection:
            if _completed(connection, auction_id).settled_at:
                raise ConflictError("the auction is settled, so its deliveries are final")
            known = {award.name for award in _of(connection, auction_id)}
            for name, quantity in sorted(quantities.items()):
                if name not in known:
                    raise InputError(f"deliveries: {name!r} is not a supplier in this auction")
                key = {"auction": auction_id, "who": name}
                connection.execute(_ONE.values(delivered=quantity), key)

    def settle(
        self, auction_id: str, entries: Callable[[Sequence[Row]], list[dict[str, Any]]]
    ) -> None:
        """Appends the entries made from the awards, unless the auction is settled already."""
        with self._database.write() as connection:
            if _completed(connection, auction_id).settled_at:
                return
            now = time.time()
            if rows := entries(_of(connection, auction_id)):
                connection.execute(
                    ledger.insert().values(auction_id=auction_id, created_at=now), rows
                )
            connection.execute(auctions.update().filter_by(id=auction_id).values(settled_at=now))

    def ledger(self, auction_id: str | None = None) -> Sequence[Row]:
        query = ledger.select().filter_by(**({"auction_id": auction_id} if auction_id else {}))
        with self._database.read() as connection:
            return connection.execute(query.order_by(ledger.c.id)).all()


def _of(connection: sa.Connection, auction_id: str) -> Sequence[Row]:
    query = awards.select().filter_by(auction_id=auction_id).order_by(awards.c.name)
    return connection.execute(query).all()


def _completed(connection: sa.Connection, auction_id: str) -> Row:
    auction = find(connection, auction_id, lock=True)
    if auction.status != "completed":
        raise ConflictError(f"the auction is {auction.status}, not completed")
    return auction

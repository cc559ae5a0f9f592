"""Registered suppliers and consumers."""

import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import sqlalchemy as sa

from pvcg.storage.auctions import UNFINISHED
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, awards, members, parties
from pvcg_shared.errors import ConflictError, NotFoundError

Role = Literal["supplier", "consumer"]


class PartyStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, role: Role, name: str, **columns: Any) -> Row:
        row = {"id": secrets.token_hex(8), "role": role, "name": name, "created_at": time.time()}
        insert = self._database.insert(parties).values(row | columns).on_conflict_do_nothing()
        with self._database.write() as connection:
            added = connection.execute(insert.returning(parties)).first()
        if added is None:
            raise ConflictError(f"name: a {role} named {name!r} is already registered")
        return added

    def get(self, role: Role, name: str) -> Row:
        with self._database.read() as connection:
            return _get(connection, role, name)

    def page(self, role: Role, limit: int | None = None, offset: int = 0) -> Sequence[Row]:
        query = parties.select().filter_by(role=role).order_by(parties.c.name)
        with self._database.read() as connection:
            return connection.execute(query.limit(limit).offset(offset)).all()

    def count(self, role: Role) -> int:
        query = sa.select(sa.func.count()).select_from(parties).filter_by(role=role)
        with self._database.read() as connection:
            return connection.scalar(query) or 0

    def with_credential(self, credential_hash: str) -> Row | None:
        # The look-up compares hashes, so its timing says nothing about a credential.
        query = parties.select().filter_by(credential_hash=credential_hash)
        with self._database.read() as connection:
            return connection.execute(query).first()

    def suppliers_of(self, auction_id: str) -> Sequence[Row]:
        query = parties.select().join(members, members.c.party_id == parties.c.id)
        query = query.where(members.c.auction_id == auction_id, parties.c.role == "supplier")
        with self._database.read() as connection:
            return connection.execute(query).all()

    def update(self, role: Role, name: str, **columns: Any) -> Row:
        with self._database.write() as connection:
            key = _get(connection, role, name, lock=True).id
            # Its awards may have been waiting for just this change.
            waiting = awards.update().filter_by(party_id=key, state="pending")
            connection.execute(waiting.values(due_at=0))
            update = parties.update().filter_by(id=key).values(name=name, **columns)
            return connection.execute(update.returning(parties)).one()

    def remove(self, role: Role, name: str) -> None:
        with self._database.write() as connection:
            key = _get(connection, role, name, lock=True).id
            busy = sa.select(auctions.c.id).join(members).where(members.c.party_id == key)
            if auction := connection.scalar(busy.where(auctions.c.status.in_(UNFINISHED))):
                raise ConflictError(f"{role} {name!r} is in the unfinished auction {auction}")
            waiting = awards.update().filter_by(party_id=key, state="pending")
            connection.execute(waiting.values(state="abandoned"))
            connection.execute(parties.delete().filter_by(id=key))

    def note_contact(self, problems: Mapping[str, str | None]) -> None:
        """The outcome of a call to each of these suppliers, by name."""
        update = parties.update().filter_by(role="supplier", name=sa.bindparam("who"))
        now = time.time()
        rows = [{"who": n, "problem": problems[n], "checked_at": now} for n in sorted(problems)]
        if rows:
            with self._database.write() as connection:
                connection.execute(update, rows)


def _get(connection: sa.Connection, role: Role, name: str, lock: bool = False) -> Row:
    query = parties.select().filter_by(role=role, name=name)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"there is no {role} named {name!r}")
    return row

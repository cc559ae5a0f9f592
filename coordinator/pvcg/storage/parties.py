"""Registered suppliers and consumers."""

import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import sqlalchemy as sa

from pvcg.storage.awards import UNSENT
from pvcg.storage.database import Database, Row
from pvcg.storage.statuses import UNFINISHED
from pvcg.storage.tables import auctions, awards, former_parties, members, parties
from pvcg.storage.tender_entries import note_in_open_tenders
from pvcg_shared.errors import ConflictError, NotFoundError, OverloadError

Role = Literal["supplier", "consumer"]
_BY_ID = parties.update().filter_by(id=sa.bindparam("party"))
_SUPPLIERS_OF = (
    sa.select(parties, members.c.bid_receipt, members.c.declined, members.c.removal)
    .add_columns(members.c.offer.label("taken_offer"), members.c.sold.label("taken_sold"))
    .join(members, members.c.party_id == parties.c.id)
    .where(members.c.auction_id == sa.bindparam("id"), parties.c.role == "supplier")
)


class PartyStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, role: Role, name: str, most: int, **columns: Any) -> Row:
        """`most` is how many of this role there may be."""
        row = {"id": secrets.token_hex(8), "role": role, "name": name, "created_at": time.time()}
        insert = self._database.insert(parties).values(row | columns).on_conflict_do_nothing()
        with self._database.write() as connection:
            if (added := connection.execute(insert.returning(parties)).first()) is None:
                raise ConflictError(
                    f"name: a {role} named {name!r} is already registered; "
                    "go on with that one, or choose another name"
                )
            if _count(connection, role) > most:
                raise OverloadError(f"at most {most:,} {role}s can be registered; remove one first")
            self._database.note(connection, f"registered a {role}", _with_url(added))
            return added

    def get(self, role: Role, name: str) -> Row:
        with self._database.read() as connection:
            return _get(connection, role, name)

    def page(self, role: Role, limit: int | None = None, offset: int = 0) -> Sequence[Row]:
        query = parties.select().filter_by(role=role).order_by(parties.c.name)
        with self._database.read() as connection:
            return connection.execute(query.limit(limit).offset(offset)).all()

    def count(self, role: Role) -> int:
        with self._database.read() as connection:
            return _count(connection, role)

    def sharing(self, party: Row) -> Sequence[str]:
        """The names of the other suppliers that have this one's URL or its agent's key."""
        url = (party.url or "").rstrip("/")
        same_url = parties.c.url.in_([url, url + "/"])
        same_key = parties.c.public_key == (party.public_key or "")
        query = sa.select(parties.c.name).where(same_url | same_key, parties.c.id != party.id)
        with self._database.read() as connection:
            return connection.scalars(query).all()

    def with_credential(self, credential_hash: str) -> Row | None:
        """Its id, role, name and that hash, and whether it has been `removed`."""
        # The look-up compares hashes, so its timing says nothing about a credential.
        with self._database.read() as connection:
            for table in (parties, former_parties):
                removed = sa.literal(table is former_parties).label("removed")
                query = sa.select(*(table.c[column.name] for column in former_parties.c), removed)
                query = query.filter_by(credential_hash=credential_hash)
                if row := connection.execute(query).first():
                    return row
        return None

    def suppliers_of(self, auction_id: str) -> Sequence[Row]:
        """Each with the `taken_offer` that the auction has of it, if any."""
        with self._database.read() as connection:
            return connection.execute(_SUPPLIERS_OF, {"id": auction_id}).all()

    def update(self, role: Role, name: str, action: str, **columns: Any) -> Row:
        with self._database.write() as connection:
            before = _get(connection, role, name, lock=True)
            key = before.id
            # Its awards may have been waiting for just this change.
            waiting = awards.update().filter_by(party_id=key).where(UNSENT)
            connection.execute(waiting.values(due_at=0))
            update = parties.update().filter_by(id=key).values(name=name, **columns)
            row = connection.execute(update.returning(parties)).one()
            self._database.note(connection, action, _with_url(row))
            if row.credential_hash != before.credential_hash:
                note_in_open_tenders(self._database, connection, row, "new_credential")
            if (row.url, row.sealed_token) != (before.url, before.sealed_token):
                note_in_open_tenders(self._database, connection, row, "new_address")
            return row

    def remove(self, role: Role, name: str) -> None:
        """Its credential still opens its past statements, and nothing else."""
        with self._database.write() as connection:
            party = _get(connection, role, name, lock=True)
            busy = sa.select(auctions.c.id).join(members).where(members.c.party_id == party.id)
            if auction := connection.scalar(busy.where(auctions.c.status.in_(UNFINISHED))):
                raise ConflictError(
                    f"{role} {name!r} is in the unfinished auction {auction}; "
                    "cancel that, or wait for it to end"
                )
            own = awards.update().filter_by(party_id=party.id)
            connection.execute(own.filter_by(state="pending").values(state="abandoned"))
            connection.execute(
                own.filter_by(notice_state="pending").values(notice_state="abandoned")
            )
            connection.execute(parties.delete().filter_by(id=party.id))
            if connection.execute(members.select().filter_by(party_id=party.id).limit(1)).first():
                kept = {column.name: getattr(party, column.name) for column in former_parties.c}
                connection.execute(former_parties.insert().values(kept))
            self._database.note(connection, f"removed a {role}", name)

    def note_contact(self, keys: Mapping[str, str | None], problems: Mapping[str, str]) -> None:
        """By party id: those that answered, with their agents' keys, and those that failed."""
        heard = [{"party": key, "public_key": keys[key]} for key in sorted(keys)]
        failed = [{"party": key, "problem": problems[key]} for key in sorted(problems)]
        if not (heard or failed):
            return
        with self._database.write() as connection:
            now = self._database.now(connection)
            if heard:
                connection.execute(_BY_ID.values(checked_at=now, heard_at=now, problem=None), heard)
            if failed:
                connection.execute(_BY_ID.values(checked_at=now), failed)


def _count(connection: sa.Connection, role: Role) -> int:
    query = sa.select(sa.func.count()).select_from(parties).filter_by(role=role)
    return connection.scalar(query) or 0


def _with_url(party: Row) -> str:
    return f"{party.name} at {party.url}" if party.url else str(party.name)


def _get(connection: sa.Connection, role: Role, name: str, lock: bool = False) -> Row:
    query = parties.select().filter_by(role=role, name=name)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFoundError(f"there is no {role} named {name!r}")
    return row

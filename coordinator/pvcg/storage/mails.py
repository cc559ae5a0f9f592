"""The outbox of notices by mail. Each is queued in the transaction that gives cause for it."""

from collections.abc import Collection, Sequence
from typing import Literal

import sqlalchemy as sa

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, mails, members, parties

Kind = Literal[
    "invitation",
    "announcement",
    "clarification",
    "deadline",
    "removal",
    "cancellation",
    "award",
    "settlement",
]
_HAS_ADDRESS = parties.c.email.is_not(None)


def queue_notice(
    database: Database,
    connection: sa.Connection,
    kind: Kind,
    auction_id: str,
    names: Collection[str] | None = None,
) -> None:
    """Queue a notice for these suppliers of an auction, or else for all that are still in it."""
    if not database.sends_mail:
        return
    query = sa.select(members.c.party_id).join(parties, parties.c.id == members.c.party_id)
    query = query.where(members.c.auction_id == auction_id, members.c.role == "supplier")
    chosen = members.c.removal.is_(None) if names is None else members.c.name.in_(names)
    party_ids = connection.scalars(query.where(chosen, _HAS_ADDRESS)).all()
    _queue(database, connection, party_ids, kind=kind, auction_id=auction_id)


def queue_invitation(
    database: Database, connection: sa.Connection, party_id: str, sealed_link: str
) -> None:
    """Queue an invitation, in place of any earlier one, whose link no longer works."""
    connection.execute(mails.delete().filter_by(party_id=party_id, kind="invitation"))
    _queue(database, connection, [party_id], kind="invitation", sealed_link=sealed_link)


def _queue(
    database: Database, connection: sa.Connection, party_ids: Sequence[str], **columns: str
) -> None:
    if party_ids:
        now = database.now(connection)
        insert = mails.insert().values(**columns, created_at=now, due_at=now)
        connection.execute(insert, [{"party_id": party_id} for party_id in party_ids])


class MailStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def claim_next(self, seconds: float) -> Row | None:
        """Give the oldest mail that is due, which no other replica then takes for `seconds`.

        It comes with its supplier's present name and address, which are null if that was removed.
        """
        about = parties.c.name, parties.c.email, auctions.c.title, auctions.c.closes_at
        query = sa.select(mails, *about).order_by(mails.c.id).limit(1)
        query = query.outerjoin(parties, parties.c.id == mails.c.party_id)
        query = query.outerjoin(auctions, auctions.c.id == mails.c.auction_id)
        with self._database.read() as connection:
            now = self._database.now(connection)
            query = query.where(mails.c.due_at <= now)
            if not connection.execute(query).first():
                return None
        with self._database.write() as connection:
            mail = connection.execute(query.with_for_update(of=mails, skip_locked=True)).first()
            if mail:
                connection.execute(_postponed(mail, now + seconds))
            return mail

    def retry(self, mail: Row, seconds: float) -> None:
        with self._database.write() as connection:
            connection.execute(_postponed(mail, self._database.now(connection) + seconds))

    def remove(self, mail: Row, problem: str | None = None) -> None:
        """Take a mail out of the outbox. With a `problem`, it is recorded as never sent."""
        with self._database.write() as connection:
            connection.execute(mails.delete().filter_by(id=mail.id))
            if problem:
                details = f"the {mail.kind} for {mail.name}: {problem}"
                self._database.note(connection, "gave up a mail", details, mail.auction_id)

    def count(self) -> int:
        with self._database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).select_from(mails)) or 0


def _postponed(mail: Row, due_at: float) -> sa.Update:
    return mails.update().filter_by(id=mail.id).values(due_at=due_at)

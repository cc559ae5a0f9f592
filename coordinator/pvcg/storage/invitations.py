"""Single-use invitations. Only a secret's hash is kept."""

from pvcg.auction.tender_record import Kind
from pvcg.storage.database import Database, Row
from pvcg.storage.mails import queue_invitation
from pvcg.storage.tables import invitations, parties
from pvcg.storage.tender_entries import note_in_open_tenders
from pvcg_shared.errors import AccessError, InputError

_ASK_AGAIN = "ask the operator for a new one"


class InvitationStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self,
        party: Row,
        secret_hash: str,
        expires_at: float,
        email: str | None,
        sealed_link: str | None,
    ) -> None:
        """In place of any earlier one that is still unused. With `sealed_link`, it is mailed."""
        row = {"party_id": party.id, "secret_hash": secret_hash, "expires_at": expires_at}
        with self._database.write() as connection:
            connection.execute(
                invitations.delete().filter_by(party_id=party.id, credential_hash=None)
            )
            connection.execute(invitations.insert().values(row))
            connection.execute(parties.update().filter_by(id=party.id).values(email=email))
            if sealed_link:
                queue_invitation(self._database, connection, party.id, sealed_link)
            where = f", at {email}" if email else ""
            self._database.note(connection, "invited", party.name + where)

    def has_joined(self, party: Row) -> bool:
        used = invitations.select().filter_by(party_id=party.id)
        with self._database.read() as connection:
            found = connection.execute(used.where(invitations.c.credential_hash.is_not(None)))
            return bool(found.first() or party.heard_at or party.offer)

    def redeem(self, secret_hash: str, credential_hash: str) -> str:
        """Gives the supplier this credential, and returns its name. The same again is harmless."""
        query = invitations.select().filter_by(secret_hash=secret_hash).with_for_update()
        with self._database.write() as connection:
            found = connection.execute(query).first()
            party = (
                found and connection.execute(parties.select().filter_by(id=found.party_id)).first()
            )
            if not found or not party:
                raise AccessError(f"this invitation is unknown, or was withdrawn; {_ASK_AGAIN}")
            if found.credential_hash == credential_hash == party.credential_hash:
                return str(party.name)
            if found.credential_hash:
                raise AccessError(f"this invitation has been used; if not by you, {_ASK_AGAIN}")
            if found.expires_at < self._database.now(connection):
                raise AccessError(f"this invitation has expired; {_ASK_AGAIN}")
            chosen = {"credential_hash": credential_hash}
            if connection.execute(parties.select().filter_by(**chosen)).first():
                raise InputError("credential: choose a fresh, random one")
            used = invitations.update().filter_by(secret_hash=secret_hash)
            connection.execute(used.values(chosen))
            own = parties.update().filter_by(id=party.id)
            now = self._database.now(connection)
            connection.execute(own.values(**chosen, heard_at=now, only_invited=False))
            self._database.note(connection, "joined", party.name)
            kind: Kind = "joined" if party.only_invited else "new_credential"
            note_in_open_tenders(self._database, connection, party, kind)
            return str(party.name)

"""Secrets at rest: hashed where they are only checked, encrypted where they must be sent."""

import base64
import hashlib
import hmac
import secrets
from pathlib import Path

import sqlalchemy as sa
from cryptography.fernet import Fernet, InvalidToken, MultiFernet

from pvcg.storage import tables
from pvcg.storage.database import Database
from pvcg_shared.errors import InputError, StorageError
from pvcg_shared.private_files import read_or_create
from pvcg_shared.proofs import token_hash

_SETTING = sa.select(tables.settings.c.value).filter_by(key=sa.bindparam("key"))
_SEALED = (
    *(table.c.sealed_token for table in (tables.parties, tables.auctions, tables.keys)),
    tables.members.c.sealed_bid,
    tables.mails.c.sealed_link,
)


def new_token() -> str:
    return "pvcg_" + secrets.token_urlsafe(32)


def key_from_file(path: Path) -> str:
    """The key in this file, which is made on first use and is readable by its owner alone."""
    return read_or_create(path, secrets.token_urlsafe(32)).strip()


class Vault:
    def __init__(self, database: Database, keys: str) -> None:
        """`keys` are separated by commas. The first encrypts; the rest are being retired."""
        self._database = database
        derived = [hashlib.sha256(key.strip().encode()).digest() for key in keys.split(",")]
        self._cipher = MultiFernet([Fernet(base64.urlsafe_b64encode(key)) for key in derived])
        self._check_key(rotate=len(derived) > 1)

    def seal(self, text: str) -> str:
        return self._cipher.encrypt(text.encode()).decode()

    def unseal(self, sealed: str, max_age: int | None = None) -> str | None:
        """None if it is not ours or too old, as a cookie may well be."""
        try:
            return self._cipher.decrypt(sealed.encode(), max_age).decode()
        except InvalidToken:
            return None

    def read_secret(self, sealed: str) -> str:
        """For what the database holds. Another replica may have moved on to a new key."""
        if (text := self.unseal(sealed)) is None:
            raise StorageError(
                "a stored secret was encrypted with a key that this replica does not have; "
                "restart it with the same PVCG_SECRET_KEY as the others"
            )
        return text

    def _check_key(self, rotate: bool) -> None:
        with self._database.write() as connection:
            self._put(connection, "key_check", self.seal("pvcg"), replace=False)
            if self.unseal(self._get(connection, "key_check") or "") is None:
                raise InputError(
                    "the secret key is not the one that this database was made with; "
                    "restore the key file, or set PVCG_SECRET_KEY"
                )
            if rotate:
                self._put(connection, "key_check", self.seal("pvcg"))
                for column in _SEALED:
                    self._seal_anew(connection, column)

    def _seal_anew(self, connection: sa.Connection, column: sa.Column[str]) -> None:
        """A value that another replica changes meanwhile is left as that replica wrote it."""
        keys = column.table.primary_key
        rows = connection.execute(sa.select(*keys, column).where(column != "")).all()
        for *key, sealed in rows:
            unchanged = column.table.update().where(
                sa.tuple_(*keys) == tuple(key), column == sealed
            )
            connection.execute(unchanged.values({column: self._cipher.rotate(sealed).decode()}))

    def start_operator(self, given: str | None) -> str | None:
        """Adopts a token that is new in the environment. With none at all, makes and returns one.

        A token that was adopted before is not adopted again, so a rotation survives a restart.
        """
        with self._database.write() as connection:
            if given is None:
                token = new_token()
                self._put(connection, "operator", token_hash(token), replace=False)
                return token if self._get(connection, "operator") == token_hash(token) else None
            if self._get(connection, "operator_given") != token_hash(given):
                self._put(connection, "operator_given", token_hash(given))
                self._put(connection, "operator", token_hash(given))
            return None

    def rotate_operator(self, actor: str, chosen: str | None = None) -> str:
        token = chosen or new_token()
        with self._database.write() as connection:
            self._database.acting_as(actor).note(connection, "rotated the operator token", "")
            self._put(connection, "operator", token_hash(token))
        return token

    def is_operator(self, token_digest: str) -> bool:
        with self._database.read() as connection:
            return hmac.compare_digest(token_digest, self._get(connection, "operator") or "")

    def end_session(self, session: str, lifetime: float) -> None:
        with self._database.write() as connection:
            ended, now = tables.ended_sessions, self._database.now(connection)
            row = {"id": token_hash(session), "expires_at": now + lifetime}
            insert = self._database.insert(ended).values(row)
            connection.execute(ended.delete().where(ended.c.expires_at < now))
            connection.execute(insert.on_conflict_do_nothing())

    def has_ended(self, session: str) -> bool:
        query = tables.ended_sessions.select().filter_by(id=token_hash(session))
        with self._database.read() as connection:
            return connection.execute(query).first() is not None

    def _get(self, connection: sa.Connection, key: str) -> str | None:
        value: str | None = connection.scalar(_SETTING, {"key": key})
        return value

    def _put(self, connection: sa.Connection, key: str, value: str, replace: bool = True) -> None:
        insert = self._database.insert(tables.settings).values(key=key, value=value)
        overwrite = insert.on_conflict_do_update(index_elements=["key"], set_={"value": value})
        connection.execute(overwrite if replace else insert.on_conflict_do_nothing())

"""The buyer's named users. Only the hash of each one's credential is kept."""

from collections.abc import Sequence

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import users
from pvcg_shared.errors import ConflictError, NotFoundError


class UserStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, name: str, role: str, credential_hash: str) -> Row:
        row = {"name": name, "role": role, "credential_hash": credential_hash}
        with self._database.write() as connection:
            insert = self._database.insert(users).values(
                **row, created_at=self._database.now(connection)
            )
            added = connection.execute(insert.on_conflict_do_nothing().returning(users)).first()
            if added is None:
                raise ConflictError(
                    f"name: there is a user named {name!r} already; to give it another role or a "
                    "new credential, revoke it and add it again"
                )
            self._database.note(connection, "added a user", f"{name}, as {role}")
            return added

    def all(self) -> Sequence[Row]:
        with self._database.read() as connection:
            return connection.execute(users.select().order_by(users.c.name)).all()

    def with_credential(self, credential_hash: str) -> Row | None:
        query = users.select().filter_by(credential_hash=credential_hash)
        with self._database.read() as connection:
            return connection.execute(query).first()

    def revoke(self, name: str) -> None:
        with self._database.write() as connection:
            if not connection.execute(users.delete().filter_by(name=name)).rowcount:
                raise NotFoundError(f"there is no user named {name!r}")
            self._database.note(connection, "revoked a user", name)

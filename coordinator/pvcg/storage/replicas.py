"""Heartbeats. They are timed by the database, so the replicas' clocks need not agree."""

import time

import sqlalchemy as sa

from pvcg.storage.database import Database
from pvcg.storage.tables import replicas
from pvcg_shared.errors import StorageError


class ReplicaStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._beaten: float | None = None

    def beat(self, replica: str) -> None:
        with self._database.write() as connection:
            beat = {"beat": self._database.now(connection)}
            insert = self._database.insert(replicas).values(id=replica, **beat)
            connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_=beat))

    def keep_beating(self, replica: str) -> None:
        """From now on, `check_ready` expects this to be called again and again."""
        self._beaten = self._beaten or time.monotonic()
        self.beat(replica)
        self._beaten = time.monotonic()

    def check_ready(self, longest_silence: float) -> None:
        if self._beaten and time.monotonic() - self._beaten > longest_silence:
            raise StorageError("this replica's heartbeat does not reach the database")
        self.beats()
        self._database.check_room()

    def silent(self, at_least: float, at_most: float) -> list[str]:
        """Those whose last beat was between `at_least` and `at_most` seconds ago."""
        if self._database.file:  # its one process does not beat
            return []
        with self._database.read() as connection:
            now = self._database.now(connection)
            late = replicas.c.beat.between(now - at_most, now - at_least)
            return sorted(connection.scalars(sa.select(replicas.c.id).where(late)))

    def leave(self, replica: str) -> None:
        with self._database.write() as connection:
            connection.execute(replicas.delete().filter_by(id=replica))

    def beats(self) -> dict[str, float]:
        with self._database.read() as connection:
            return {row.id: row.beat for row in connection.execute(replicas.select())}

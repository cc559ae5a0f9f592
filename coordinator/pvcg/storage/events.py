"""Reads the append-only record of who did what. `Database.note` writes it."""

from collections.abc import Sequence

import sqlalchemy as sa

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import events


class EventStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page(self, limit: int, offset: int, auction_id: str | None) -> tuple[Sequence[Row], int]:
        """Newest first."""
        query = events.select().filter_by(**({"auction_id": auction_id} if auction_id else {}))
        newest = query.order_by(events.c.id.desc()).limit(limit).offset(offset)
        with self._database.read() as connection:
            total = connection.scalar(sa.select(sa.func.count()).select_from(query.subquery()))
            return connection.execute(newest).all(), total or 0

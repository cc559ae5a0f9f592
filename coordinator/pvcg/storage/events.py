"""Reads the append-only record of who did what. `Database.note` writes it."""

from collections.abc import Sequence

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import events


class EventStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page(self, limit: int, offset: int, auction_id: str | None) -> tuple[Sequence[Row], int]:
        """Newest first."""
        newest = events.select().order_by(events.c.id.desc())
        if auction_id:
            return self._database.page(newest.filter_by(auction_id=auction_id), limit, offset)
        return self._database.page_of_whole(newest, events, limit, offset)

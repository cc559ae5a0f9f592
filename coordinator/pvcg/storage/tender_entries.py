"""Writes and reads the append-only record of what happens in each tender."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from pvcg.auction.tender_record import Kind, TenderEntry
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, members, tender_entries


def add_entry(
    connection: sa.Connection, auction_id: str, at: float, kind: Kind, **columns: Any
) -> None:
    """The caller holds the tender's lock, so that the close signs all the entries before it."""
    row = {"auction_id": auction_id, "at": at, "kind": kind, **columns}
    connection.execute(tender_entries.insert().values(row))


def note_in_open_tenders(
    database: Database, connection: sa.Connection, party: Row, kind: Kind
) -> None:
    """Put a change of who can act as this supplier in the record of each of its open tenders."""
    own = sa.select(members.c.auction_id).filter_by(party_id=party.id, role="supplier")
    query = sa.select(auctions.c.id).where(auctions.c.status == "open", auctions.c.id.in_(own))
    for auction_id in connection.scalars(query.order_by(auctions.c.id).with_for_update()).all():
        add_entry(connection, auction_id, database.now(connection), kind, supplier=party.name)


def read_entries(
    connection: sa.Connection, auction_id: str, *conditions: sa.ColumnElement[bool]
) -> list[TenderEntry]:
    """Give the entries, oldest first."""
    query = tender_entries.select().filter_by(auction_id=auction_id).where(*conditions)
    rows = connection.execute(query.order_by(tender_entries.c.id))
    return [TenderEntry(**{**row._mapping, "at": as_signed(row.at)}) for row in rows]


def as_signed(moment: float) -> str:
    """Write a time as receipts and records have it."""
    return datetime.fromtimestamp(moment, UTC).isoformat()

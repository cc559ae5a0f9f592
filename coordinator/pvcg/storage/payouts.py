"""The transfers that an operator says it has made. The record can only grow."""

import time
from collections.abc import Sequence

from pvcg.storage.database import Database, Row
from pvcg.storage.tables import payouts


class PayoutStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self, party: str | None = None) -> Sequence[Row]:
        query = payouts.select().filter_by(**({"party": party} if party else {}))
        with self._database.read() as connection:
            return connection.execute(query.order_by(payouts.c.id)).all()

    def add(self, party: str, currency: str, reference: str, amount: str) -> Row:
        """Gives the first that was recorded for this party, currency and reference."""
        key = {"party": party, "currency": currency, "reference": reference}
        insert = self._database.insert(payouts).values(**key, amount=amount, created_at=time.time())
        with self._database.write() as connection:
            if connection.execute(insert.on_conflict_do_nothing().returning(payouts.c.id)).first():
                details = f"{amount} {currency} to {party}: {reference}"
                self._database.note(connection, "recorded a payout", details)
            return connection.execute(payouts.select().filter_by(**key)).one()

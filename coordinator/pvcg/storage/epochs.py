"""An auction's questions and answers. The first writer wins, so a replay sees one history."""

from collections.abc import Mapping, Sequence

import sqlalchemy as sa

from pvcg.storage.auctions import undecided
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, epochs, evaluations
from pvcg_shared.wire import Trial


class EpochStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, auction_id: str, number: int) -> Row | None:
        with self._database.read() as connection:
            return connection.execute(_one(auction_id, number)).first()

    def open(self, auction_id: str, number: int, questions: str) -> Row:
        """Questions are stored before they are sent, so that a repeat asks the very same."""
        row = {"auction_id": auction_id, "number": number, "answered": False, "record": questions}
        with self._database.write() as connection:
            connection.execute(self._database.insert(epochs).values(row).on_conflict_do_nothing())
            return connection.execute(_one(auction_id, number)).one()

    def close(self, auction_id: str, number: int, answers: str) -> Row:
        update = epochs.update().filter_by(auction_id=auction_id, number=number, answered=False)
        with self._database.write() as connection:
            connection.execute(update.values(answered=True, record=answers))
            return connection.execute(_one(auction_id, number)).one()

    def note_progress(
        self, auction_id: str, number: int, planned: int, estimate: str, curves: str | None
    ) -> None:
        later = undecided(auction_id).where(auctions.c.epoch <= number)
        epoch = epochs.update().filter_by(auction_id=auction_id, number=number, estimate=None)
        with self._database.write() as connection:
            connection.execute(later.values(epoch=number, planned_epochs=planned, curves=curves))
            connection.execute(epoch.values(estimate=estimate))

    def answered(self, auction_id: str, limit: int | None = None, offset: int = 0) -> Sequence[Row]:
        query = epochs.select().filter_by(auction_id=auction_id, answered=True).order_by("number")
        with self._database.read() as connection:
            return connection.execute(query.limit(limit).offset(offset)).all()

    def count(self, auction_id: str) -> int:
        query = sa.select(sa.func.count()).select_from(epochs)
        with self._database.read() as connection:
            return connection.scalar(query.filter_by(auction_id=auction_id, answered=True)) or 0

    def trials(self, auction_id: str, epoch: int) -> dict[int, Trial]:
        """Those that have arrived, by their position in the epoch."""
        query = evaluations.select().filter_by(auction_id=auction_id, epoch=epoch)
        with self._database.read() as connection:
            return {row.position: row.parts or row.value for row in connection.execute(query)}

    def add_trials(self, auction_id: str, epoch: int, trials: Mapping[int, Trial]) -> None:
        """Stores all of them or none."""
        rows = [{"position": position, **_columns(trial)} for position, trial in trials.items()]
        insert = self._database.insert(evaluations).values(auction_id=auction_id, epoch=epoch)
        with self._database.write() as connection:
            connection.execute(insert.on_conflict_do_nothing(), rows)


def _columns(trial: Trial) -> dict[str, Trial]:
    if isinstance(trial, list):
        return {"value": None, "parts": trial}
    return {"value": trial, "parts": None}


def _one(auction_id: str, number: int) -> sa.Select[*tuple[object, ...]]:
    return epochs.select().filter_by(auction_id=auction_id, number=number)

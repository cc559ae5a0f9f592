"""An auction's questions and answers. The first writer wins, so a replay sees one history."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import sqlalchemy as sa

from pvcg.storage.auctions import undecided
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import auctions, epochs, evaluations
from pvcg_shared.wire import Trial

# These run in every epoch, and a statement takes longer to build than to run.
_ONE = (epochs.c.auction_id == sa.bindparam("id")) & (epochs.c.number == sa.bindparam("at"))
_GET = epochs.select().where(_ONE)
_CLOSE = epochs.update().where(_ONE, ~epochs.c.answered).values(answered=True).returning(epochs)
_ESTIMATE = epochs.update().where(_ONE, epochs.c.estimate.is_(None))
_ADVANCE = undecided(sa.bindparam("key")).where(auctions.c.epoch <= sa.bindparam("at"))


class EpochStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    @cached_property
    def _opening(self) -> sa.Executable:
        return self._database.insert(epochs).on_conflict_do_nothing().returning(epochs)

    def get(self, auction_id: str, number: int) -> Row | None:
        with self._database.read() as connection:
            return connection.execute(_GET, {"id": auction_id, "at": number}).first()

    def open(self, auction_id: str, number: int, questions: str) -> Row:
        """Questions are stored before they are sent, so that a repeat asks the very same."""
        row = {"auction_id": auction_id, "number": number, "answered": False, "record": questions}
        with self._database.write() as connection:
            new = connection.execute(self._opening, row).first()
            return new or connection.execute(_GET, {"id": auction_id, "at": number}).one()

    def close(self, auction_id: str, number: int, answers: str) -> Row:
        key = {"id": auction_id, "at": number}
        with self._database.write() as connection:
            closed = connection.execute(_CLOSE, key | {"record": answers}).first()
            return closed or connection.execute(_GET, key).one()

    def note_progress(
        self, auction_id: str, number: int, planned: int, estimate: str, curves: str | None
    ) -> None:
        progress = {"epoch": number, "planned_epochs": planned, "curves": curves}
        with self._database.write() as connection:
            connection.execute(_ADVANCE, {"key": auction_id, "at": number, **progress})
            connection.execute(_ESTIMATE, {"id": auction_id, "at": number, "estimate": estimate})

    def answered(self, auction_id: str, limit: int | None = None, offset: int = 0) -> Iterator[Row]:
        """Each is read when it is wanted, since it may have 20 MB."""
        for number in range(self.count(auction_id))[offset:][:limit]:
            if row := self.get(auction_id, number):
                yield row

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

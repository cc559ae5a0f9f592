"""Calls that wait for suppliers who dial out. A *round* is a set of calls that were put together.

An unacknowledged award counts as a call too, but stays where it is, in the table of awards.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from pvcg.storage.awards import UNSENT, acknowledge
from pvcg.storage.database import Database, Row
from pvcg.storage.tables import awards, calls, parties

_OPEN = calls.c.answered == sa.false()
_ONE_OPEN = calls.update().where(calls.c.id == sa.bindparam("call"), _OPEN)
_HAS_AN_AWARD = sa.exists().where(awards.c.party_id == parties.c.id, UNSENT)
_WAITED_FOR = sa.union(
    sa.select(calls.c.party_id).where(_OPEN),
    sa.select(parties.c.id).where(parties.c.dials, _HAS_AN_AWARD),
)


class Replies(NamedTuple):
    """What has arrived, by call id; and the awards that are acknowledged, as the rows were sent."""

    answers: dict[str, str]
    problems: dict[str, str]
    awards: list[Row]


class InboxStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, round_id: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """A call that is there already stays as it is, with any reply."""
        fresh = self._database.insert(calls).values(round=round_id, answered=False, failures=0)
        with self._database.write() as connection:
            connection.execute(fresh.on_conflict_do_nothing(), rows)

    def progress(self, round_id: str) -> tuple[int, int]:
        """How many answers have come, and how many refusals or invalid replies."""
        counts = sa.func.count(calls.c.reply), sa.func.sum(calls.c.failures)
        query = sa.select(*counts).where(calls.c.round == round_id)
        with self._database.read() as connection:
            answers, failures = connection.execute(query).one()
        return answers, failures or 0

    def outcomes(self, round_id: str) -> Sequence[Row]:
        columns = calls.c.party_id, calls.c.reply, calls.c.failures, calls.c.problem
        with self._database.read() as connection:
            return connection.execute(sa.select(*columns).filter_by(round=round_id)).all()

    def withdraw(self, round_id: str) -> None:
        with self._database.write() as connection:
            connection.execute(calls.delete().filter_by(round=round_id))

    def suppliers(self, credential_hashes: Collection[str]) -> dict[str, Row]:
        columns = parties.c.credential_hash, parties.c.id, parties.c.url, parties.c.dials
        query = sa.select(*columns).filter_by(role="supplier")
        with self._database.read() as connection:
            rows = connection.execute(query.where(parties.c.credential_hash.in_(credential_hashes)))
            return {row.credential_hash: row for row in rows}

    def waited_for(self) -> set[str]:
        """The parties that have a call."""
        with self._database.read() as connection:
            return set(connection.scalars(_WAITED_FOR))

    def open_for(self, party_ids: Collection[str]) -> tuple[Sequence[Row], Sequence[Row]]:
        """Their calls, and their awards."""
        with self._database.read() as connection:
            asked = connection.execute(calls.select().where(calls.c.party_id.in_(party_ids), _OPEN))
            unsent = awards.select().where(awards.c.party_id.in_(party_ids), UNSENT)
            return asked.all(), connection.execute(unsent).all()

    def store(self, replies: Replies) -> None:
        """The first answer to a call counts."""
        answers = [{"call": key, "reply": replies.answers[key]} for key in sorted(replies.answers)]
        problems = [{"call": key, "problem": why} for key, why in sorted(replies.problems.items())]
        with self._database.write() as connection:
            if answers:
                connection.execute(_ONE_OPEN.values(answered=True), answers)
            if problems:
                connection.execute(_ONE_OPEN.values(failures=calls.c.failures + 1), problems)
            acknowledge(connection, replies.awards)

    def note_heard(self, party_ids: Collection[str]) -> None:
        # Passing over locked rows, so that replicas never wait for each other.
        free = sa.select(parties.c.id).where(parties.c.id.in_(party_ids))
        update = parties.update().where(parties.c.id.in_(free.with_for_update(skip_locked=True)))
        with self._database.write() as connection:
            now = self._database.now(connection)
            connection.execute(update.values(heard_at=now, problem=None, dials=True))

"""Puts questions to suppliers that dial out: stores each as a call, and waits for the replies."""

import hashlib
import time
from collections.abc import Callable, Collection, Mapping

from pvcg.storage.inbox import InboxStore
from pvcg.transport.blocking import Outcomes
from pvcg.transport.by_url import Reply
from pvcg.transport.calls import CallError, Patience, read_reply
from pvcg.transport.local import need_spare_file
from pvcg.transport.questions import Peer, Question
from pvcg_shared.errors import StorageError

_FIRST_LOOK_SECONDS, _LOOK_SECONDS = 0.02, 0.1
_LONGEST_GAP = 1.0  # between two looks; a longer one is our own stall


def call_id(party_id: str, round_id: str) -> str:
    """The same after a restart. It shows whose call it is, even once the call is gone."""
    return f"{round_id}.{hashlib.sha256(f'{party_id} {round_id}'.encode()).hexdigest()[:16]}"


def is_call_of(party_id: str, key: str) -> bool:
    return key == call_id(party_id, key.rpartition(".")[0])


class InboxRound:
    def __init__(
        self,
        store: InboxStore,
        round_id: str,
        peers: Mapping[str, Peer],
        questions: Mapping[str, Question],
    ) -> None:
        self._store, self._id, self._questions = store, round_id, questions
        self._names = {peers[name].id: name for name in questions}
        self.outcomes: Outcomes[Reply] = Outcomes({}, {})
        self._problems: dict[str, CallError] = {}

    def put(self) -> None:
        rows = [
            {"id": call_id(key, self._id), "party_id": key, **self._questions[name]._asdict()}
            for key, name in self._names.items()
        ]
        if rows:
            self._store.put(self._id, rows)

    def answered(self) -> list[str]:
        """Who has answered so far, without reading the answers."""
        keys = self._store.answered(self._id) if self._names else ()
        return [self._names[key] for key in keys if key in self._names]

    def withdraw(self) -> None:
        if self._names:
            self._store.withdraw(self._id)

    def wait(
        self,
        patience: Patience,
        began: float,
        excused: Callable[[], Collection[str]] = tuple,
        may_be_ours: Callable[[Collection[str], float], bool] = lambda silent, overdue: False,
    ) -> Outcomes[Reply]:
        """For as long as all the tries of a call to a URL would take, after the last answer.

        Answers that still come show that the rest may only be queued at our end. `excused` is asked
        between looks, and gives those who need not answer after all. `may_be_ours` is asked before
        anybody is failed for silence, with their names and the seconds that they are overdue.
        """
        allowed = patience.timeout * (patience.retries + 1)
        looked, seen, pause = time.monotonic(), None, _FIRST_LOOK_SECONDS
        deadline = max(began + patience.at_least, looked + allowed)
        while awaited := self._awaited(excused()):
            time.sleep(pause)
            pause, answered = min(2 * pause, _LOOK_SECONDS), len(self.outcomes.answers)
            try:
                if (progress := self._store.progress(self._id)) != seen:
                    self._collect(patience, may_fail=looked >= began + patience.at_least)
                    seen = progress
                stalled = time.monotonic() - looked > _LONGEST_GAP
                need_spare_file()  # without a file to spare, we could accept nobody
            except (StorageError, OSError):
                stalled = True
            looked = time.monotonic()
            if stalled or len(self.outcomes.answers) > answered:
                deadline = max(deadline, looked + allowed)
            elif looked > deadline and not may_be_ours(awaited, looked - deadline):
                cause = f"timeout: it did not answer from its inbox within {looked - began:.0f} s"
                silent = CallError(cause, doubt="network")
                self.outcomes.failures.update({n: self._problems.get(n, silent) for n in awaited})
        return self.outcomes

    def _awaited(self, excused: Collection[str]) -> set[str]:
        return self._questions.keys() - {*excused, *self.outcomes.answers, *self.outcomes.failures}

    def _collect(self, patience: Patience, may_fail: bool) -> None:
        answers, failures = self.outcomes
        for party_id, reply, count, problem in self._store.outcomes(self._id):
            if (name := self._names.get(party_id)) is None or name in answers:
                continue
            if reply is not None:
                answers[name] = read_reply(self._questions[name].read, reply.encode())
                failures.pop(name, None)
            elif problem:
                self._problems[name] = CallError(problem)
                if count > patience.retries and may_fail:
                    failures[name] = CallError(problem)

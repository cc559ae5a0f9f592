"""Sends awards until each is acknowledged. A supplier may get one twice, but never misses it."""

import time
from collections.abc import Sequence

from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.transport.blocking import BlockingCaller
from pvcg_shared.wire import Award

_FIRST_TRY_SECONDS = 3  # completion waits for this try, so it is short
_RETRY_SECONDS = 20
_LONGEST_PAUSE = 60
_BATCH = 256


def first_retry() -> float:
    """When the outbox takes over a new award, should its auction fail to announce it."""
    return time.time() + _FIRST_TRY_SECONDS + 2


def announce(resources: Resources, calls: BlockingCaller, auction_id: str) -> None:
    _send(resources, calls, resources.awards.pending(auction_id), _FIRST_TRY_SECONDS)


def send_due(resources: Resources) -> None:
    if due := resources.awards.claim_due(_RETRY_SECONDS + 2, _BATCH):
        with resources.blocking_caller() as calls:
            _send(resources, calls, due, _RETRY_SECONDS)


def _send(
    resources: Resources, calls: BlockingCaller, awards: Sequence[Row], timeout: float
) -> None:
    calls = {}
    for index, award in enumerate(awards):
        call = resources.peer(award).call("/v1/awards", Award.model_validate(dict(award._mapping)))
        calls[str(index)] = calls.caller.call_once(call, len, timeout)
    failures = calls.each(calls)[1]
    attempts = []
    for index, award in enumerate(awards):
        error = failures.get(str(index))
        pause = min(0.5 * 1.5 ** min(award.attempts, 20), _LONGEST_PAUSE)
        pause = max(pause, min(error.retry_after, 3600)) if error else 0
        attempts.append((award, str(error) if error else None, time.time() + pause))
    resources.awards.note_attempts(attempts)

"""Limits on guessing credentials, and on polling. Each replica counts for itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import Request
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from pvcg_shared.errors import AccessError, OverloadError

FAILURES = RateLimitItemPerMinute(300)  # from one address, which a whole campus may share
POLLS = RateLimitItemPerMinute(3000)  # of one supplier; an auction takes about ten
_REMEMBERED = 50_000  # credentials; there are at most 20,001 current ones


class Gate:
    def __init__(self) -> None:
        self._limiter = FixedWindowRateLimiter(MemoryStorage())
        self._accepted: dict[str, None] = {}
        self._lock = threading.Lock()

    @contextmanager
    def checking(self, request: Request, token_digest: str) -> Iterator[None]:
        """Around a check of a token. An address that has failed too often learns nothing of any
        token but those that have passed before, so a stranger cannot lock out its neighbours."""
        address = client_address(request)
        if token_digest not in self._accepted and not self._limiter.test(FAILURES, address):
            raise OverloadError("too many wrong credentials from this address; wait a minute")
        try:
            yield
        except AccessError:
            self._limiter.hit(FAILURES, address)
            raise
        with self._lock:
            self._accepted[token_digest] = None
            if len(self._accepted) > _REMEMBERED:
                del self._accepted[next(iter(self._accepted))]

    def count_poll(self, token_digest: str) -> None:
        if token_digest in self._accepted and not self._limiter.hit(POLLS, token_digest):
            raise OverloadError("too many polls; let each one wait, as in ?wait=50")


def gate_of(request: Request) -> Gate:
    gate: Gate = request.app.state.gate
    return gate


def client_address(request: Request) -> str:
    return request.client.host if request.client else "an unknown address"

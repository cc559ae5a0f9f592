"""Where an auction's fits are computed while others run beside it.

Fits are many small array operations, on which threads spend their time passing the GIL around. So
they take turns in this process, and once a crowd forms they go to the worker processes.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from pvcg.auction import pool
from pvcg.auction.steps import Packed

Done = TypeVar("Done")
CROWD = 4  # auctions at once; fewer are fitted in less time than the workers take to start
_PATIENCE_SECONDS = 5  # nobody waits longer behind one large auction


class Offloader:
    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._running: set[str] = set()
        self._crowded = False  # from when a crowd gathers until the last of it is done

    @contextmanager
    def running(self, auction_id: str) -> Iterator[None]:
        self._running.add(auction_id)
        self._crowded |= len(self._running) >= CROWD
        try:
            yield
        finally:
            self._running.discard(auction_id)
            self._crowded &= bool(self._running)

    def compute(self, work: Callable[[Packed], Done], auction: Packed, suppliers: int) -> Done:
        """`work` may be given a copy, so it returns whatever it changes."""
        is_small = suppliers < pool.LARGE  # others share out their own work
        if is_small and self._crowded and pool.workers():
            return pool.apart(work, [auction])[0]
        is_mine = self._turn.acquire(timeout=_PATIENCE_SECONDS)
        try:
            return work(auction)
        finally:
            if is_mine:
                self._turn.release()

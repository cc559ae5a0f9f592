"""Where an auction's fits are computed while others run beside it.

Fits are many small array operations, on which threads spend their time passing the GIL around. So
they take turns in this process, and once a queue forms they go to the worker processes.
"""

import threading
from collections.abc import Callable
from typing import TypeVar

from pvcg.auction import pool
from pvcg.auction.machine import Auction

Done = TypeVar("Done")
CROWD = 4  # auctions at once; fewer are fitted in less time than the workers take to start
_PATIENCE_SECONDS = 5  # nobody waits longer behind one large auction


class Turns:
    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._computing: set[int] = set()

    def compute(self, work: Callable[[Auction], Done], auction: Auction) -> Done:
        """`work` may be given a copy, so it returns whatever it changes."""
        self._computing.add(thread := threading.get_ident())
        try:
            is_small = len(auction.terms.suppliers) < pool.LARGE  # others share out their own work
            if is_small and len(self._computing) >= CROWD and pool.workers():
                return pool.apart(work, [auction])[0]
            return self._here(work, auction)
        finally:
            self._computing.discard(thread)

    def _here(self, work: Callable[[Auction], Done], auction: Auction) -> Done:
        is_mine = self._turn.acquire(timeout=_PATIENCE_SECONDS)
        try:
            return work(auction)
        finally:
            if is_mine:
                self._turn.release()

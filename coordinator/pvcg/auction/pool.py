"""Worker processes, so that a large auction uses every core and leaves the server's GIL free.

A program's main thread has nothing else to do meanwhile, so it counts as one of the workers. A
server runs its auctions in other threads, which only wait.
"""

import gc
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pvcg.mechanism.methods.protocol import Spread, here

Item = TypeVar("Item")
Done = TypeVar("Done")
log = logging.getLogger("pvcg.coordinator")
LARGE = 150  # suppliers; fewer are fitted in less time than a worker takes to start
_FEW = 16  # items, which are not worth a message
_MOST_AT_ONCE = 500  # in one message, which holds the GIL while it is read
_IDLE_SECONDS = 120
_TRIES = 3
_BEHIND_SERVER = 15  # niceness; a server thread that holds the GIL must not wait for a core
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KEPT_BYTES = 30_000_000  # just under the most that glibc takes as its threshold


def workers() -> int:
    """PVCG_WORKERS, or else one for each core. With 0, all work stays in this process."""
    given = os.environ.get("PVCG_WORKERS", "")
    return int(given) if given.isdecimal() else _cores() * (_cores() > 1)


@cache
def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def tune_memory() -> None:
    """For processes of our own, once their imports are done."""
    # glibc hands freed memory back and faults it in again, which halves the speed of arrays,
    # until it has seen one larger block freed.
    np.empty(_KEPT_BYTES, np.uint8)
    gc.freeze()  # or each full collection walks all the imports


def _takes_part() -> bool:
    return threading.current_thread() is threading.main_thread()


def _processes() -> int:
    return max(workers() - _takes_part(), 0)


def _executor() -> Any:
    from joblib.externals.loky import get_reusable_executor

    return get_reusable_executor(
        _processes(),
        timeout=_IDLE_SECONDS,
        initializer=_prepare,
        initargs=(os.getpid(), gc.get_threshold(), 0 if _takes_part() else _BEHIND_SERVER),
        env=_ONE_THREAD | {"PVCG_WORKERS": "0"},
    )


def _prepare(parent: int, collecting: tuple[int, int, int], niceness: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id, and ends when it is idle
        threading.Thread(target=leave_with_parent, daemon=True).start()
        os.nice(niceness)
    gc.set_threshold(*collecting)
    import pvcg.mechanism.methods.adaptive.cost_curves  # noqa: F401

    tune_memory()


_started: Future[int] | None = None


def spread_for(suppliers: int) -> Spread:
    """A large auction starts the workers now, while its first questions are out."""
    global _started
    if suppliers < LARGE or not _processes():
        return here
    with suppress(BrokenExecutor, OSError):  # `apart` tries again
        _started = _executor().submit(int)
    return spread


def spread(work: Callable[[Sequence[Item]], list[Done]], items: Sequence[Item]) -> list[Done]:
    """As work(items), which must give for each item what it would give for that item alone."""
    are_starting = _takes_part() and _started and not _started.done()
    if len(items) < _FEW or not _processes() or are_starting:
        return work(items)
    count = -(-len(items) // (_MOST_AT_ONCE * workers())) * workers()
    parts = apart(work, [items[first::count] for first in range(count)])
    return [parts[k % count][k // count] for k in range(len(items))]


def apart(work: Callable[[Item], Done], items: Sequence[Item]) -> list[Done]:
    """Each in a worker. If one dies, new ones do its work again; if they cannot, this process."""
    own = len(items) // workers() if _processes() and _takes_part() else 0
    done: list[Done] = []
    for _ in range(_TRIES if _processes() else 0):
        try:
            results = _executor().map(_run, [pickle.dumps((work, item)) for item in items[own:]])
            done += map(work, items[len(done) : own])
            return done + list(map(pickle.loads, results))
        except (BrokenExecutor, OSError):
            log.warning("a worker process was lost, and its work is done again")
    return done + list(map(work, items[len(done) :]))


def _run(job: bytes) -> bytes:
    """The executor's own pickler runs Python code for each array, and takes twice as long."""
    work, item = pickle.loads(job)
    return pickle.dumps(work(item))

"""Worker processes, so that a large auction uses every core and leaves the server's GIL free."""

import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from pvcg.mechanism.method import Spread, here

Item = TypeVar("Item")
Done = TypeVar("Done")
log = logging.getLogger("pvcg.coordinator")
LARGE = 150  # suppliers; fewer are fitted in less time than a worker takes to start
_FEW = 16  # items, which are not worth a message
_MOST_AT_ONCE = 300  # in one message, which holds the GIL while it is read
_IDLE_SECONDS = 120
_TRIES = 3
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def workers() -> int:
    """PVCG_WORKERS, or else one for each core. With 0, all work stays in this process."""
    from joblib import cpu_count

    given = os.environ.get("PVCG_WORKERS", "")
    return int(given) if given.isdecimal() else cpu_count() * (cpu_count() > 1)


def _executor() -> Any:
    from joblib.externals.loky import get_reusable_executor

    return get_reusable_executor(
        workers(),
        timeout=_IDLE_SECONDS,
        initializer=_prepare,
        initargs=(os.getpid(),),
        env=_ONE_THREAD | {"PVCG_WORKERS": "0"},
    )


def _prepare(parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id, and ends when it is idle
        threading.Thread(target=leave_with_parent, daemon=True).start()
    import pvcg.mechanism.adaptive.suppliers  # noqa: F401


def spread_for(suppliers: int) -> Spread:
    """A large auction starts the workers now, while its first questions are out."""
    if suppliers < LARGE or not workers():
        return here
    _executor().submit(int)
    return spread


def spread(work: Callable[[Sequence[Item]], list[Done]], items: Sequence[Item]) -> list[Done]:
    """As work(items), which must give for each item what it would give for that item alone."""
    if len(items) < _FEW or not workers():
        return work(items)
    count = -(-len(items) // (_MOST_AT_ONCE * workers())) * workers()
    parts = apart(work, [items[first::count] for first in range(count)])
    return [parts[k % count][k // count] for k in range(len(items))]


def apart(work: Callable[[Item], Done], items: Sequence[Item]) -> list[Done]:
    """Each in a worker. If one dies, new ones do it all again; if they cannot, this process."""
    for _ in range(_TRIES if workers() else 0):
        try:
            return list(_executor().map(work, items))
        except (BrokenExecutor, OSError):
            log.warning("a worker process was lost, and its work is done again")
    return list(map(work, items))

"""Worker processes, so that a large auction uses every core and leaves the server's GIL free.

A program's main thread has nothing else to do meanwhile, so it counts as one of the workers. A
server runs its auctions in other threads, which only wait.

All threads share one pool, which is ours alone: a program's own joblib calls never meet it.
"""

import atexit
import gc
import logging
import math
import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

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
_LOOK_SECONDS = 0.25  # between two checks that a job is still wanted
_BEHIND_SERVER = 15  # niceness; a server thread that holds the GIL must not wait for a core
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KEPT_BYTES = 30_000_000  # just under the most that glibc takes as its threshold


def workers() -> int:
    """PVCG_WORKERS, or else one for each core. With 0, all work stays in this process."""
    if not _may_start_processes():
        return 0
    given = os.environ.get("PVCG_WORKERS", "")
    if given.isdecimal():
        return int(given)
    return _cores() if _cores() > 1 else 0


def _may_start_processes() -> bool:
    # A daemon may have no children. Any other pool's worker would wait for ours before it ended,
    # and its siblings are using the cores already.
    is_worker = multiprocessing.current_process().daemon or multiprocessing.parent_process()
    return not is_worker and os.environ.get("PVCG_WORKERS") != "0"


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


class _Pool:
    """It starts on first use, and again if it is broken or too small."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executor: Any = None
        self._size = 0
        self._warm_up: Future[int] | None = None

    @property
    def is_starting(self) -> bool:
        return self._warm_up is not None and not self._warm_up.done()

    def start(self) -> None:
        self._warm_up = self._send(lambda executor: executor.submit(int))

    def run(self, jobs: Sequence[bytes]) -> Iterator[bytes]:
        return self._send(lambda executor: executor.map(_run, jobs))

    def _send(self, submit: Callable[[Any], Done]) -> Done:
        with self._lock:
            if self._size >= _processes():
                with suppress(BrokenExecutor):
                    return submit(self._executor)
            replaced, self._size = self._executor, _processes()
            self._executor = _new_executor(self._size)
            if replaced:
                replaced.shutdown()
            return submit(self._executor)


_pools: dict[int, _Pool] = {}  # by process, since one that is forked cannot use its parent's
atexit.register(_pools.clear)  # any later, and loky prints an error as it lets go of them


def _pool() -> _Pool:
    return _pools.setdefault(os.getpid(), _Pool())


def _new_executor(processes: int) -> Any:
    # It must be the loky that joblib uses. A second copy takes over the start method "loky" as it
    # is imported, and joblib's workers then lose track of the arrays that they share.
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        processes,
        timeout=_IDLE_SECONDS,
        context=multiprocessing.get_context("loky"),  # which never runs the program's script again
        initializer=_prepare,
        initargs=(os.getpid(), gc.get_threshold(), 0 if _takes_part() else _BEHIND_SERVER),
        env=_ONE_THREAD,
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


def spread_for(suppliers: int) -> Spread:
    """A large auction starts the workers now, while its first questions are out."""
    if suppliers < LARGE or not _processes():
        return here
    with suppress(BrokenExecutor, OSError):  # `apart` tries again
        _pool().start()
    return spread


def spread(work: Callable[[Sequence[Item]], list[Done]], items: Sequence[Item]) -> list[Done]:
    """As work(items), which must give for each item what it would give for that item alone."""
    are_starting = _takes_part() and _pool().is_starting
    if len(items) < _FEW or not _processes() or are_starting:
        return work(items)
    count = math.ceil(len(items) / (_MOST_AT_ONCE * workers())) * workers()
    parts = apart(work, [items[first::count] for first in range(count)])
    return [parts[k % count][k // count] for k in range(len(items))]


def apart(work: Callable[[Item], Done], items: Sequence[Item]) -> list[Done]:
    """Does each item in a worker.

    If a worker dies, new ones do its work again. If they keep dying, this process does it.
    """
    own = len(items) // workers() if _processes() and _takes_part() else 0
    done: list[Done] = []
    for _ in range(_TRIES if _processes() else 0):
        try:
            results = _pool().run([pickle.dumps((work, item)) for item in items[own:]])
            done += map(work, items[len(done) : own])
            return done + list(map(pickle.loads, results))
        except (BrokenExecutor, OSError):
            log.warning("a worker process was lost, and its work is done again")
    return done + list(map(work, items[len(done) :]))


_spare_executors: list[Any] = []  # each has one worker, which ends by itself when it is idle
atexit.register(_spare_executors.clear)


def stoppably(work: Callable[[Item], Done], item: Item, check_wanted: Callable[[], None]) -> Done:
    """Do one long job in a process of its own, which is killed as soon as `check_wanted` raises."""
    if not _may_start_processes():
        return work(item)
    job = pickle.dumps((work, item))
    with suppress(BrokenExecutor):  # a spare worker may have died since its last job
        return cast("Done", _run_alone(job, _spare_executor(), check_wanted))
    return cast("Done", _run_alone(job, _new_executor(1), check_wanted))


def _spare_executor() -> Any:
    try:
        return _spare_executors.pop()
    except IndexError:
        return _new_executor(1)


def _run_alone(job: bytes, executor: Any, check_wanted: Callable[[], None]) -> Any:
    try:
        running = executor.submit(_run, job)
        while not wait([running], _LOOK_SECONDS).done:
            check_wanted()
        done = pickle.loads(running.result())
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    _spare_executors.append(executor)
    return done


def _run(job: bytes) -> bytes:
    """The executor's own pickler runs Python code for each array, and takes twice as long."""
    work, item = pickle.loads(job)
    return pickle.dumps(work(item))

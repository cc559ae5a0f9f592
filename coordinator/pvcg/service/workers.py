"""Runs stored auctions, on whichever replica has room.

The API only stores an auction. Each replica claims those that nobody owns, or whose owner has
stopped beating, up to its own limit. All state is in the database and every step may be repeated.
A claim gives a lease, so a replica that was only frozen can write nothing under its successor.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import NamedTuple

from filelock import FileLock, Timeout

from pvcg.service import mailing, outbox, tenders
from pvcg.service.resources import Resources
from pvcg.service.run import Run
from pvcg.service.watch import beat_seconds
from pvcg.storage.leases import Lease, LeaseLost
from pvcg.transport.blocking import Abandoned
from pvcg.transport.local import need_spare_file
from pvcg_shared.errors import PvcgError, StorageError
from pvcg_shared.targets import whereabouts

_GRACE_SECONDS = 5
_LOOK_SECONDS = 1
_LOCK_SECONDS = 3
_MOST_STARTS = 100  # an auction that kills its coordinator must not do so for ever
log = logging.getLogger("pvcg.coordinator")


class _Beat(NamedTuple):
    stored: float
    first_seen: float  # by our monotonic clock


class Worker:
    def __init__(self, resources: Resources, replica: str) -> None:
        self._resources, self._replica = resources, replica
        self._active: set[str] = set()
        self._beats: dict[str, _Beat] = {}  # each replica's last

    def dispatch(self) -> None:
        resources, active = self._resources, set(self._active)
        waiting = [row for row in resources.auctions.ready() if row.id not in active]
        others = {row.owner for row in waiting} - {None, self._replica}
        alive = others - self._dead(others)
        for row in waiting:
            if len(self._active) >= resources.config.max_running:
                return
            if row.owner not in alive and (lease := resources.auctions.claim(row, self._replica)):
                if row.owner in others:
                    log.warning("taking over from %s", row.owner, extra={"auction": row.id})
                self._start(lease)

    def _start(self, lease: Lease) -> None:
        self._active.add(lease.auction_id)
        try:
            threading.Thread(target=self._run, args=(lease,), daemon=True).start()
        except RuntimeError:
            self._active.discard(lease.auction_id)
            raise

    def _run(self, lease: Lease) -> None:
        auction_id = lease.auction_id
        try:
            conclude_or_fail(self._resources, lease)
        except Abandoned:
            pass
        except LeaseLost:
            log.warning("another replica has taken over", extra={"auction": auction_id})
        except (StorageError, OSError) as error:  # such as no file to spare for an import
            log.error("%s; starting again", error, extra={"auction": auction_id})
            self._resources.stopping.wait(_GRACE_SECONDS)
        finally:
            self._active.discard(auction_id)
            self._resources.work_arrived.set()

    def _dead(self, replicas: set[str]) -> set[str]:
        if not replicas:
            return set()
        beats, now = self._resources.replicas.beats(), time.monotonic()
        for replica, beat in beats.items():
            if replica not in self._beats or self._beats[replica].stored != beat:
                self._beats[replica] = _Beat(beat, now)
        limit = now - self._resources.config.takeover_seconds
        return {r for r in replicas if r not in beats or self._beats[r].first_seen < limit}

    def drain(self) -> None:
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._active and time.monotonic() < deadline:
            time.sleep(0.05)


def conclude_or_fail(shared: Resources, lease: Lease) -> None:
    resources, auction_id = shared.holding(lease), lease.auction_id
    if lease.start > _MOST_STARTS:  # one that has its result is completed all the same
        cause = f"the coordinator stopped {_MOST_STARTS} times while it ran this auction"
        resources.auctions.move(auction_id, "failed", cause)
    try:
        Run(resources, auction_id).conclude()
        return
    except (Abandoned, LeaseLost, StorageError, OSError):
        raise
    except PvcgError as error:
        cause = str(error)
    except Exception as error:
        log.exception("internal error", extra={"auction": auction_id})
        cause = f"internal error ({whereabouts(error)})"
    resources.auctions.move(auction_id, "failed", cause)
    log.warning("auction failed", extra={"auction": auction_id})


@contextmanager
def working(resources: Resources, port: int) -> Iterator[None]:
    """Runs auctions and sends awards in the background. Afterwards, call `leave_process`."""
    config, file = resources.config, resources.database.file
    # A restart under the same name resumes its own auctions at once.
    replica = config.replica_id or f"{socket.gethostname()}/{config.host}:{port}"
    with ExitStack() as stack:
        if file:
            replica = "only"
            try:
                stack.enter_context(FileLock(f"{file}.lock", timeout=_LOCK_SECONDS))
            except Timeout:
                raise PvcgError(
                    f"another coordinator is using {file}; replicas need PostgreSQL"
                ) from None
        resources.replicas.beat(replica)
        worker = Worker(resources, replica)
        _repeat(resources, worker.dispatch, _LOOK_SECONDS, resources.work_arrived)
        _repeat(resources, partial(tenders.close_due, resources), _LOOK_SECONDS)
        _repeat(resources, partial(outbox.send_due, resources), _LOOK_SECONDS)
        if config.smtp_url:
            _repeat(resources, partial(mailing.send_due, resources), _LOOK_SECONDS)
        if not file:
            _repeat(resources, partial(_beat, resources, replica), beat_seconds(resources))
        try:
            yield
        finally:
            resources.stopping.set()
            worker.drain()
            with suppress(StorageError):
                resources.replicas.leave(replica)


def _beat(resources: Resources, replica: str) -> None:
    """A replica that can accept no connection stays silent, so that its suppliers are awaited."""
    try:
        need_spare_file()
    except OSError as error:
        raise PvcgError(f"this replica can open no connection: {error.strerror}") from None
    resources.replicas.keep_beating(replica)


def leave_process(status: int) -> None:
    """Ends the process without waiting for a fit that is under way; the next start repeats it."""
    logging.shutdown()
    os._exit(status)


def _repeat(
    resources: Resources, job: Callable[[], None], pause: float, wake: threading.Event | None = None
) -> None:
    def loop() -> None:
        while not resources.stopping.is_set():
            try:
                job()
            except Abandoned:
                return
            except PvcgError as error:
                log.error("%s", error)
            except Exception:
                log.exception("a background job failed, and will be tried again")
            if (wake or resources.stopping).wait(pause) and wake:
                wake.clear()

    threading.Thread(target=loop, daemon=True).start()

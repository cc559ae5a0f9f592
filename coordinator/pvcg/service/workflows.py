"""Runs stored auctions as DBOS workflows, on whichever replica is free.

The API only stores an auction. A dispatcher on each replica makes sure that every unfinished one
has a live workflow: it enqueues new ones, and takes over those of a replica that stopped beating.
All state lives in our own tables, so a workflow can safely be lost, doubled or started afresh.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from dbos import DBOS, DBOSPortableJSONSerializer, SetWorkflowID, WorkflowStatus
from filelock import FileLock, Timeout

from pvcg.service import outbox
from pvcg.service.resources import Resources
from pvcg.service.run import Run
from pvcg.transport.blocking import Abandoned
from pvcg_shared.errors import PvcgError, StorageError
from pvcg_shared.targets import whereabouts

# Never changed: DBOS resumes only the workflows of its own version, and these are replayable.
_APPLICATION_VERSION = "1"
_QUEUE = "auctions"
_GRACE_SECONDS = 5
log = logging.getLogger("pvcg.coordinator")


class Worker:
    """One per process, since DBOS is."""

    def __init__(self, resources: Resources, replica: str) -> None:
        self._resources, self._replica = resources, replica
        self._active: list[str] = []
        self._beats: dict[str, tuple[float, float]] = {}
        self._idle_since: dict[str, float] = {}

        @DBOS.workflow(name="auction", max_recovery_attempts=100)
        def workflow(auction_id: str) -> None:
            self._run(auction_id)

        self._workflow = workflow

    def _run(self, auction_id: str) -> None:
        self._active.append(auction_id)
        try:
            with Run(self._resources, auction_id) as run:

                def step(name: str, work: Callable[[], bool | None]) -> bool | None:
                    return DBOS.run_step({"name": name}, lambda: self._guarded(auction_id, work))

                number = 0
                while step("epoch", partial(run.reach, number)):
                    number += 1
                step("conclude", run.conclude)
        finally:
            with suppress(ValueError):
                self._active.remove(auction_id)

    def _guarded(self, auction_id: str, work: Callable[[], bool | None]) -> bool | None:
        try:
            return work()
        except Abandoned:
            if self._resources.stopping.is_set():
                # Never return: the step stays unrecorded, for the next process to repeat.
                self._active.remove(auction_id)
                threading.Event().wait()
            return False
        except PvcgError as error:
            cause = str(error)
        except Exception as error:
            log.exception("internal error", extra={"auction": auction_id})
            cause = f"internal error ({whereabouts(error)})"
        log.warning("auction failed", extra={"auction": auction_id})
        self._resources.auctions.move(auction_id, "failed", cause)
        return False

    def dispatch(self) -> None:
        if not (ready := list(self._resources.auctions.ready())):
            return
        found = DBOS.list_workflows(workflow_ids=ready, load_input=False, load_output=False)
        workflows = {workflow.workflow_id: workflow for workflow in found}
        for auction_id in ready:
            self._ensure(auction_id, workflows.get(auction_id))
        running = [workflow for workflow in found if workflow.status == "PENDING"]
        self._revive([w.workflow_id for w in running if w.executor_id == self._replica])
        others = {workflow.executor_id or "" for workflow in running} - {self._replica}
        if dead := self._dead(others):
            log.warning("taking over from %s", ", ".join(dead))
            DBOS.recover_workflows(dead)

    def _ensure(self, auction_id: str, workflow: WorkflowStatus | None) -> None:
        if workflow is not None:
            if workflow.status in ("ENQUEUED", "PENDING"):
                return
            if workflow.status == "MAX_RECOVERY_ATTEMPTS_EXCEEDED":
                cause = "the coordinator stopped 100 times while it ran this auction"
                self._resources.auctions.move(auction_id, "failed", cause)
            if auction_id not in self._resources.auctions.ready():
                return
            DBOS.delete_workflow(auction_id)
        with SetWorkflowID(auction_id):
            DBOS.enqueue_workflow(_QUEUE, self._workflow, auction_id)

    def _revive(self, ours: list[str]) -> None:
        """A full disk can end a workflow's thread before DBOS has recorded that it ended."""
        now = time.monotonic()
        idle = (auction_id for auction_id in ours if auction_id not in self._active)
        self._idle_since = {key: self._idle_since.get(key, now) for key in idle}
        for auction_id, since in list(self._idle_since.items()):
            if now - since > self._resources.config.takeover_seconds:
                DBOS.resume_workflow(auction_id, queue_name=_QUEUE)
                del self._idle_since[auction_id]

    def _dead(self, replicas: set[str]) -> list[str]:
        if not replicas:
            return []
        now, beats = time.monotonic(), self._resources.replicas.beats()
        for replica, beat in beats.items():
            if replica not in self._beats or self._beats[replica][0] != beat:
                self._beats[replica] = beat, now
        limit = now - self._resources.config.takeover_seconds
        return [r for r in replicas if r not in beats or self._beats[r][1] < limit]

    def drain(self) -> None:
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._active and time.monotonic() < deadline:
            time.sleep(0.05)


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
                stack.enter_context(FileLock(f"{file}.lock", timeout=3))
            except Timeout:
                raise PvcgError(
                    f"another coordinator is using {file}; replicas need PostgreSQL"
                ) from None
        resources.replicas.beat(replica)
        worker = _launch(resources, replica)
        _repeat(resources, worker.dispatch, 0.5, resources.work_arrived)
        _repeat(resources, partial(outbox.send_due, resources), 0.5)
        if not file:
            _repeat(
                resources, partial(resources.replicas.beat, replica), config.takeover_seconds / 8
            )
        try:
            yield
        finally:
            resources.stopping.set()
            worker.drain()
            with suppress(StorageError):
                resources.replicas.leave(replica)


def leave_process(status: int) -> None:
    """Ends the process without joining the workflows' threads, which are parked for good."""
    logging.shutdown()
    os._exit(status)


def _launch(resources: Resources, replica: str) -> Worker:
    logging.getLogger("dbos").addHandler(logging.NullHandler())  # so that it uses our format
    DBOS(
        config={
            "name": "pvcg",
            "system_database_url": resources.database.url.render_as_string(hide_password=False),
            "application_version": _APPLICATION_VERSION,
            "executor_id": replica,
            "serializer": DBOSPortableJSONSerializer(),
            "log_level": "WARNING",
            "sys_db_pool_size": 10,
            "sys_db_idle_transaction_timeout_sec": 15,
        }
    )
    worker = Worker(resources, replica)
    DBOS.launch()
    DBOS.register_queue(
        _QUEUE, worker_concurrency=resources.config.max_running, polling_interval_sec=0.2
    )
    return worker


def _repeat(
    resources: Resources, job: Callable[[], None], pause: float, wake: threading.Event | None = None
) -> None:
    def loop() -> None:
        while not resources.stopping.is_set():
            try:
                job()
            except Abandoned:
                return
            except StorageError as error:
                log.error("%s", error)
            except Exception:
                log.exception("a background job failed, and will be tried again")
            if (wake or resources.stopping).wait(pause) and wake:
                wake.clear()

    threading.Thread(target=loop, daemon=True).start()

"""Replicas and their database, and the faults that the soak brings on them."""

import os
import random
import resource
import secrets
import signal
import socket
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from benchmarks.faulty_host import Condition
from benchmarks.proxies import COMMIT, Proxy
from pvcg.lab.stack import Service
from tests.support.postgres import PostgresPair

# How often each is drawn. A kill and a failover take by far the most time and CPU.
FAULTS = {
    "kill": 1,
    "failover": 1,
    "freeze": 3,
    "silent_database": 3,
    "lost_commit_replies": 3,
    "few_files": 3,
    "slow_names": 3,
    "unknown_errors": 3,
    "clock_skew": 3,
}
_SKEWS = -3600, -90, -8, 8, 90, 3600
_FEW_FILES = 8
_SETTINGS = {"PVCG_TAKEOVER_SECONDS": "2", "PVCG_DATABASE_TIMEOUT_SECONDS": "2"}


class Replica:
    def __init__(self, stack: ExitStack, folder: Path, database: str, env: dict[str, str]) -> None:
        with socket.create_server(("127.0.0.1", 0)) as bound:
            port = bound.getsockname()[1]
        self.url, self.log = f"http://127.0.0.1:{port}", folder / f"{port}.log"
        self._condition, self._file = Condition(), folder / f"{port}.condition"
        self.change()
        flags = "--port", str(port), "--database", database
        command = ["benchmarks.faulty_host", str(self._file), "serve", *flags]
        self._launch = lambda: stack.enter_context(Service(command, self.log, env))
        self.start()

    def start(self) -> None:
        self.service = self._launch()
        self.service.address()

    def change(self, **changes: float) -> None:
        self._condition = self._condition._replace(**changes)
        self._condition.write(self._file)


class Deployment:
    """Two replicas on a pair of PostgreSQL servers, or else one on SQLite."""

    def __init__(self, stack: ExitStack, folder: Path, pair: PostgresPair | None) -> None:
        self._pair, self._file, self.token = pair, folder / "pvcg.db", secrets.token_urlsafe()
        self._proxies: list[Proxy] = []
        database = self._behind_proxies(stack, pair) if pair else str(self._file)
        env = {"PVCG_OPERATOR_TOKEN": self.token, "PVCG_SECRET_KEY": self.token, **_SETTINGS}
        env["PYTHONPATH"] = os.pathsep.join(sys.path)
        self.replicas = [Replica(stack, folder, database, env) for _ in range(2 if pair else 1)]

    def _behind_proxies(self, stack: ExitStack, pair: PostgresPair) -> str:
        self._proxies = [stack.enter_context(Proxy(("127.0.0.1", s.port))) for s in pair.servers]
        hosts = ",".join(f"127.0.0.1:{proxy.port}" for proxy in self._proxies)
        return f"postgresql://pvcg@{hosts}/{pair.new_database().rpartition('/')[2]}"

    @contextmanager
    def fault(self, kind: str, rng: random.Random) -> Iterator[None]:
        replica = rng.choice(self.replicas)
        process = replica.service.process
        with ExitStack() as undo:
            if kind == "kill":
                process.kill()
                process.wait()
                undo.callback(replica.start)
            elif kind == "failover" and self._pair:
                self._pair.fail_over()
                undo.callback(self._pair.rejoin)
            elif kind == "freeze":
                process.send_signal(signal.SIGSTOP)
                undo.callback(process.send_signal, signal.SIGCONT)
            elif kind == "silent_database":
                self._silence_the_database(undo)
            elif kind == "lost_commit_replies":
                for proxy in self._proxies:
                    proxy.losing = COMMIT
                    undo.callback(setattr, proxy, "losing", None)
            elif kind == "few_files":
                limits = resource.prlimit(process.pid, resource.RLIMIT_NOFILE)
                resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (_FEW_FILES, limits[1]))
                undo.callback(resource.prlimit, process.pid, resource.RLIMIT_NOFILE, limits)
            elif kind == "clock_skew":  # it lasts through later faults
                replica.change(clock_skew=rng.choice(_SKEWS))
                if not self._pair:  # but not with SQLite, whose tenders close by this very clock
                    undo.callback(replica.change, clock_skew=0)
            else:
                replica.change(**{kind: True})
                undo.callback(replica.change, **{kind: False})
            yield

    def _silence_the_database(self, undo: ExitStack) -> None:
        for proxy in self._proxies:
            proxy.go_silent()
            undo.callback(setattr, proxy, "silent", False)
        if not self._pair:  # the nearest that a file comes to silence
            undo.enter_context(closing(sqlite3.connect(self._file, 30))).execute("BEGIN IMMEDIATE")

"""Auctions under a seeded mix of the coordinator's own faults, none of which may move money.

Two suppliers are called by name and two dial out. With --database, two replicas share PostgreSQL.
"""

import os
import random
import resource
import secrets
import signal
import socket
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import httpx
import sqlalchemy as sa

from benchmarks import runs
from benchmarks.proxies import Proxy
from pvcg import simulate
from pvcg.auction.market import load_market
from pvcg.lab.markets import paper_market
from pvcg.lab.stack import Service, registrations, request_body, start_fleet
from pvcg_shared.money import money

FAULTS = ("kill", "freeze", "silent_database", "few_files", "slow_names")
_SETTINGS = {"seed": 7, "max_reports": 72, "timeout_seconds": 1, "retries": 1}
_FAULT_SECONDS, _CALM_SECONDS = (0.3, 3.0), (0, 0.6)
_IN_FLIGHT = 2


class Replica:
    def __init__(self, stack: ExitStack, folder: Path, database: str, env: dict[str, str]) -> None:
        with socket.create_server(("127.0.0.1", 0)) as bound:
            port = bound.getsockname()[1]
        self.url, self.slow_flag = f"http://127.0.0.1:{port}", folder / f"slow-{port}"
        flags = "--port", str(port), "--database", database
        command = ["benchmarks.slow_names", str(self.slow_flag), "serve", *flags]
        self._launch = lambda: stack.enter_context(Service(command, folder / f"{port}.log", env))
        self.start()

    def start(self) -> None:
        self.service = self._launch()
        self.service.address()


class Soak:
    def __init__(self, stack: ExitStack, folder: Path, database: str | None) -> None:
        self._file, self._proxy, token = folder / "pvcg.db", None, secrets.token_urlsafe()
        if database:
            url = sa.make_url(database)
            self._proxy = stack.enter_context(Proxy((url.host or "", url.port or 5432)))
            database = url.set(host="127.0.0.1", port=self._proxy.port).render_as_string(False)
        env = {
            "PVCG_OPERATOR_TOKEN": token,
            "PVCG_SECRET_KEY": token,
            "PYTHONPATH": os.pathsep.join(sys.path),
        }
        env |= {"PVCG_TAKEOVER_SECONDS": "2", "PVCG_DATABASE_TIMEOUT_SECONDS": "2"}
        count = 2 if database else 1
        self.replicas = [
            Replica(stack, folder, database or str(self._file), env) for _ in range(count)
        ]
        headers = {"Authorization": f"Bearer {token}"}
        self._http = stack.enter_context(httpx.Client(headers=headers, timeout=3, trust_env=False))
        self._source = paper_market() | _SETTINGS
        self._source["suppliers"] = self._source["suppliers"][3:7]
        self._market = market = load_market(self._source)
        contacts = [{"token": token}, {"token": token}]
        for k, name in enumerate(market.names[2:]):
            credential = self.call("POST", "suppliers", {"name": name})["credential"]
            contacts.append({"url": self.replicas[k % count].url, "credential": credential})
        for entry in registrations(start_fleet(stack, market, market.seed, folder, 1, contacts)):
            self.call(
                "POST", "suppliers", entry | {"url": entry["url"].replace("127.0.0.1", "localhost")}
            )
        while not all(row["heard_at"] for row in self.call("GET", "suppliers")["items"]):
            time.sleep(0.1)

    def call(self, method: str, path: str, body: Any = None, **options: Any) -> Any:
        """On whichever replica answers."""
        while True:
            for replica in self.replicas:
                with suppress(httpx.TransportError):
                    reply = self._http.request(
                        method, f"{replica.url}/v1/{path}", json=body, **options
                    )
                    if reply.status_code < 500:
                        return reply.raise_for_status().json()
            time.sleep(0.1)

    def operate(self, stop: threading.Event) -> None:
        while not stop.is_set():
            once = {"Idempotency-Key": secrets.token_hex()}
            body = request_body(self._market.terms())
            path = "auctions/" + self.call("POST", "auctions", body, headers=once)["id"]
            while (state := self.call("GET", path))["status"] in ("queued", "running"):
                time.sleep(0.2)
            if state["result"]:
                in_full = {row["name"]: row["quantity"] for row in state["result"]["suppliers"]}
                self.call("POST", f"{path}/deliveries", {"deliveries": in_full})
                self.call("POST", f"{path}/settlement")

    @contextmanager
    def fault(self, kind: str, replica: Replica) -> Iterator[None]:
        process = replica.service.process
        with ExitStack() as undo:
            if kind == "kill":
                process.kill()
                process.wait()
                undo.callback(replica.start)
            elif kind == "freeze":
                process.send_signal(signal.SIGSTOP)
                undo.callback(process.send_signal, signal.SIGCONT)
            elif kind == "few_files":
                limits = resource.prlimit(process.pid, resource.RLIMIT_NOFILE)
                resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (8, limits[1]))
                undo.callback(resource.prlimit, process.pid, resource.RLIMIT_NOFILE, limits)
            elif kind == "slow_names":
                replica.slow_flag.touch()
                undo.callback(replica.slow_flag.unlink)
            elif self._proxy:
                self._proxy.go_silent()
                undo.callback(setattr, self._proxy, "silent", False)
            else:  # the nearest that a file comes to silence
                undo.enter_context(closing(sqlite3.connect(self._file, 30))).execute(
                    "BEGIN IMMEDIATE"
                )
            yield

    def judge(self) -> Counter[str]:
        expected, found = simulate(self._source).model_dump(mode="json"), Counter[str]()
        due = sum(Decimal(money(row["payment"], 2)) for row in expected["suppliers"])
        for row in self.call("GET", "auctions?limit=10000")["items"]:
            state, ledger = (
                self.call("GET", f"auctions/{row['id']}{part}") for part in ("", "/settlement")
            )
            rows = state["result"]["suppliers"] if state["result"] else []
            found["auctions"] += 1
            found["excluded"] += sum(each["status"] == "excluded" for each in rows)
            found["equal to the simulator"] += state["result"] == expected
            found["ledgers that add up"] += (
                sum(Decimal(e["amount"]) for e in ledger["entries"]) == due
            )
            for cause in filter(None, [state["error"], *(each["reason"] for each in rows)]):
                print(cause, file=sys.stderr)
        return found


def soak(faults: list[str], seed: int, database: str | None) -> Counter[str]:
    rng, stop = random.Random(seed), threading.Event()
    with ExitStack() as stack:
        running = Soak(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), database)
        operators = [
            threading.Thread(target=running.operate, args=(stop,), daemon=True)
            for _ in range(_IN_FLIGHT)
        ]
        for operator in operators:
            operator.start()
        for kind in faults:
            time.sleep(rng.uniform(*_CALM_SECONDS))
            with running.fault(kind, rng.choice(running.replicas)):
                time.sleep(0 if kind == "kill" else rng.uniform(*_FAULT_SECONDS))
        stop.set()
        for operator in operators:
            operator.join()
        return running.judge()


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--database", help="the URL of an empty database; by default SQLite")
    flags.add_argument("--faults", type=int, default=100)
    flags.add_argument("--seed", type=int, default=0)
    given = flags.parse_args()
    faults = random.Random(given.seed).choices(FAULTS, k=given.faults)
    print(dict(Counter(faults)), dict(soak(faults, given.seed, given.database)), sep="\n")


if __name__ == "__main__":
    main()

"""How each list and page, and an idle server, slow down as settled tenders pile up.

One real tender among 20 suppliers that only bid is copied, row by row, to make the history. A
request's time is the CPU that it takes in the coordinator and in PostgreSQL.
"""

import secrets
import tempfile
import time
from contextlib import ExitStack, closing
from decimal import Decimal
from pathlib import Path
from typing import Any

import httpx
import psutil
import sqlalchemy as sa

from benchmarks import runs
from pvcg.lab.stack import Service
from pvcg.storage import tables
from tests.support.coordinators import KEY, TOKEN, LocalCoordinator, bearer
from tests.support.postgres import Postgres
from tests.support.tenders import close, enrol, later, table, wheat

_NAMES = [f"s{number}" for number in range(20)]
_COPIED = "auctions", "members", "epochs", "awards", "ledger", "events", "tender_entries", "payouts"
_TRIES, _IDLE_SECONDS = 60, 20
_OF_THE_BUYER = (
    *("/v1/auctions", "/v1/suppliers", "/v1/ledger?limit=5", "/v1/balances", "/v1/payouts?limit=5"),
    *("/v1/events", "/metrics", "/", "/suppliers", "/balances", "/ledger", "/ledger?party=s0"),
    *("/activity", "/auctions/new", "/auctions/{id}", "/auctions/{id}/settlement"),
)
_OF_A_SUPPLIER = (
    *("/v1/statements", "/v1/tenders?limit=5", "/v1/account"),
    *("/statements", "/tenders", "/account", "/offer", "/tenders/{id}"),
)


def fill(database: str, tenders: int) -> tuple[str, str]:
    """Give the first tender's id, and the credential of a supplier."""
    with LocalCoordinator(database, database_timeout_seconds=600) as local:
        own = enrol(local, _NAMES)
        key = local.post("auctions", wheat(_NAMES, closes_at=later()))["id"]
        for headers in own.values():
            local.call("PUT", f"tenders/{key}/bid", table([1], [9]), headers=headers)
        local.settle_in_full(close(local, key)["id"])
        for name in _NAMES:
            local.post("payouts", {"party": name, "currency": "EUR", "amount": 1, "reference": "r"})
        for name in _COPIED:
            _multiply(local.resources.database, tables.metadata.tables[name], tenders)
        with local.resources.database.write() as connection:
            account = connection.execute(tables.accounts.select()).first()
            totals = {
                side: str(tenders * Decimal(getattr(account, side))) for side in ("owed", "paid")
            }
            connection.execute(tables.accounts.update().values(**totals, entries=tenders))
        if not local.resources.database.file:  # as PostgreSQL would have done by itself meanwhile
            with local.resources.database.read() as connection:
                connection.exec_driver_sql("VACUUM ANALYZE")
    return key, own["s0"]["Authorization"].split()[1]


def _multiply(database: Any, stored: sa.Table, times: int) -> None:
    """Copy the table's rows, each time for another auction that lies one second earlier."""
    copies = sa.select(sa.literal(1).label("number")).cte("copies", recursive=True)
    copies = copies.union_all(sa.select(copies.c.number + 1).where(copies.c.number < times - 1))
    key, values = sa.cast(copies.c.number, sa.Text), {}
    for name, column in stored.c.items():
        if name in ("auction_id", "reference") or (stored.name, name) == ("auctions", "id"):
            values[name] = sa.case((column.is_not(None), key))
        elif name in ("created_at", "started_at", "closes_at"):
            values[name] = column - copies.c.number
        elif name != "id":
            values[name] = column
    rows = sa.select(*values.values()).join_from(copies, stored, sa.true())
    with database.write() as connection:
        connection.execute(stored.insert().from_select(list(values), rows))


class Server:
    def __init__(self, stack: ExitStack, folder: Path, database: str, tenders: int) -> None:
        self._key, credential = fill(database, tenders) if tenders else ("", "")
        env = {"PVCG_OPERATOR_TOKEN": TOKEN, "PVCG_SECRET_KEY": KEY}
        command = ["pvcg", "serve", "--port", "0", "--database", database]
        service = stack.enter_context(Service(command, folder / "log", env))
        url, self._database = service.address(), database
        self._process, self._clients = psutil.Process(service.process.pid), {}
        for paths, token in ((_OF_THE_BUYER, TOKEN), (_OF_A_SUPPLIER, credential or TOKEN)):
            client = httpx.Client(base_url=url, headers=bearer(token), trust_env=False, timeout=300)
            stack.enter_context(closing(client)).post("/sign-in", data={"token": token})
            self._clients |= dict.fromkeys(paths, client)

    def seconds(self, path: str) -> float:
        client, url = self._clients[path], path.format(id=self._key)
        client.get(url).raise_for_status()  # the first also compiles its queries and its template
        before = self.cpu()
        for _ in range(_TRIES):
            client.get(url)
        return (self.cpu() - before) / _TRIES

    def cpu(self) -> float:
        """Add PostgreSQL's processes for this database, which have its name in their titles."""
        name = self._database.rpartition("/")[2]
        backends = [
            each
            for each in psutil.process_iter(["name", "cmdline"])
            if each.info["name"] == "postgres" and name in " ".join(each.info["cmdline"] or ())
        ]
        return sum(sum(each.cpu_times()[:2]) for each in (self._process, *backends))


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--postgres", action="store_true", help="starts a server of its own")
    flags.add_argument("--tenders", type=int, nargs=2, default=[500, 5000])
    given = flags.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvcg-history-")))
        postgres = stack.enter_context(Postgres()) if given.postgres else None

        def start(tenders: int) -> Server:
            file = folder / f"{secrets.token_hex(4)}.db"
            return Server(
                stack, folder, postgres.new_database() if postgres else str(file), tenders
            )

        empty, small, large = map(start, [0, *given.tenders])
        print("| Request | ms with {:,} tenders | With {:,} | Ratio |".format(*given.tenders))
        for path in (*_OF_THE_BUYER, *_OF_A_SUPPLIER):
            fewer, more = 1000 * small.seconds(path), 1000 * large.seconds(path)
            print(f"| {path} | {fewer:.1f} | {more:.1f} | {more / fewer:.2f} |", flush=True)
        before = empty.cpu(), large.cpu()
        time.sleep(_IDLE_SECONDS)
        idle, aged = (
            server.cpu() - cpu for server, cpu in zip((empty, large), before, strict=True)
        )
        print(
            f"Idle for {_IDLE_SECONDS} s: {idle:.2f} CPU-s empty, and {aged:.2f} with the history"
        )


if __name__ == "__main__":
    main()

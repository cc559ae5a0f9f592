"""A thousand suppliers that dial out: their cost while they wait, and their auction's time."""

import secrets
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from benchmarks import markets, runs
from pvcg import Client
from pvcg.auction.market import Market, load_market
from pvcg.lab.stack import Service, request_body, running, start_fleet
from pvcg_shared.serving import prepare_process

_WATCHED_SECONDS = 55  # as long as a poll lasts, so that each supplier renews once


def timed_auction(client: Client, market: Market) -> tuple[float, Any]:
    began = time.perf_counter()
    auction = client.start(**request_body(market.terms()))
    while client.auctions(limit=1)[0].status in ("queued", "running"):
        time.sleep(0.25)
    return time.perf_counter() - began, auction.wait()


def dialling_out(market: Market) -> tuple[float, Any]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        token = secrets.token_urlsafe()
        serve = ["pvcg", "serve", "--port", "0", "--database", str(folder / "db")]
        service = stack.enter_context(
            Service(serve, folder / "log", {"PVCG_OPERATOR_TOKEN": token})
        )
        url, process = service.address(), psutil.Process(service.process.pid)
        client = stack.enter_context(Client(url, token))
        added = [client.add_supplier(name) for name in market.names]
        before = process.memory_info().rss
        contacts = [{"url": url, "credential": party.credential} for party in added]
        start_fleet(stack, market, market.seed, folder, contacts=contacts)
        while not all(row.heard_at for row in client.suppliers()):
            time.sleep(2)
        time.sleep(2)
        busy = process.cpu_percent(_WATCHED_SECONDS)
        grown = (process.memory_info().rss - before) / 1e6
        print(f"Waiting: {busy:.1f}% of a core, and {grown:.0f} MB more", flush=True)
        return timed_auction(client, market)


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--suppliers", type=int, default=1000)
    count, source = flags.parse_args().suppliers, markets.synthetic()["affine"]
    kinds = source["suppliers"]
    suppliers = [kinds[k % len(kinds)] | {"name": f"s{k}"} for k in range(count)]
    revenue = {"kind": "log", "scale": 200 * count, "offset": count}
    market = load_market(source, suppliers=suppliers, revenue=revenue, seed=0)
    prepare_process()
    dialled, result = dialling_out(market)
    with running(market, market.terms()) as stack, Client(stack.url, stack.token) as client:
        called, same = timed_auction(client, market)
    print(f"Dialling out {dialled:.1f} s, at URLs {called:.1f} s: {dialled / called:.2f}×")
    print("The results are equal." if result == same else "The results differ.")


if __name__ == "__main__":
    main()

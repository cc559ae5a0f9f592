"""A whole auction over HTTP, each supplier on its own port, against a bare aiohttp loop."""

import asyncio
import json
import threading
import time
from pathlib import Path
from typing import Any

import aiohttp
import httpx
import numpy as np
import psutil

from benchmarks import markets, runs
from pvcg import Auction, Client
from pvcg.auction.market import Market
from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.auction.transcript import verify
from pvcg.lab.stack import Stack, running
from pvcg.storage.statuses import UNFINISHED
from pvcg_shared.serving import prepare_process

_AT_ONCE = 256
_WATCH_SECONDS = 0.1
_DELIVERED = 0.9  # of each award


async def bare_loop(stack: Stack, epochs: list[dict[str, Any]], commitment: str) -> None:
    """The auction's own requests, a round at a time."""
    # The connector's own limit shuffles all who wait at each reply, which would flatter us.
    session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=1))
    slots, known = asyncio.Semaphore(_AT_ONCE), {s["name"]: s for s in stack.suppliers}

    async def call(name: str, route: str, body: Any) -> None:
        url, token = f"{known[name]['url']}/v1/{route}", known[name]["token"]
        method, headers = "POST" if body else "GET", {"Authorization": f"Bearer {token}"}
        async with slots, session.request(method, url, json=body, headers=headers) as reply:
            reply.raise_for_status()
            await reply.read()

    async def send(route: str, bodies: dict[str, Any]) -> None:
        await asyncio.gather(*(call(name, route, body) for name, body in bodies.items()))

    await send("capacity", dict.fromkeys(known))
    for epoch in epochs[1:]:
        common = {"auction_id": "bare", "epoch": epoch["number"], "commitment": commitment}
        await send(
            "marginal-costs",
            {n: common | {"quantities": x} for n, x in epoch["quantities"].items()},
        )
    await send(
        "awards", {name: {"auction_id": "bare", "quantity": 1, "payment": 1} for name in known}
    )
    await session.close()


class Watch(threading.Thread):
    """Asks for the list of auctions ten times a second, and notes the coordinator's memory."""

    def __init__(self, stack: Stack, client: Client) -> None:
        super().__init__(daemon=True)
        self._client, self._process = client, psutil.Process(stack.coordinator.process.pid)
        self.waits: list[float] = []
        self.peak = 0
        self.ended, self.stopping = threading.Event(), threading.Event()

    def run(self) -> None:
        while not self.stopping.wait(_WATCH_SECONDS):
            asked = time.perf_counter()
            status = self._client.auctions(limit=1)[0].status
            self.waits.append(time.perf_counter() - asked)
            self.peak = max(self.peak, sum(each.memory_info().rss for each in self._family()))
            if status not in UNFINISHED:
                self.ended.set()

    def cpu_seconds(self) -> float:
        return sum(sum(each.cpu_times()[:2]) for each in self._family())

    def _family(self) -> list[psutil.Process]:
        return [self._process, *self._process.children()]


def afterwards(stack: Stack, key: str) -> tuple[dict[str, float], bytes]:
    """The seconds that it takes to read each thing, and the last of them: the transcript."""
    (name, credential), auction = next(iter(stack.credentials.items())), f"/v1/auctions/{key}"
    paths = {
        "statement": f"/v1/statements/{key}",
        "result": auction,
        "without": f"{auction}/without/{name}",
        **{part: f"{auction}/{part}" for part in ("awards", "curves", "epochs")},
        "page": f"/auctions/{key}",
        "chart": f"/auctions/{key}/charts/market",
        "report": f"{auction}/report",
        "transcript": f"{auction}/transcript",
    }
    seconds = {}
    with httpx.Client(base_url=stack.url, timeout=None, trust_env=False) as browser:
        browser.post("/sign-in", data={"token": stack.token})
        for what, path in paths.items():
            token = credential if what == "statement" else stack.token
            reply = browser.get(path, headers={"Authorization": f"Bearer {token}"})
            seconds[what] = reply.raise_for_status().elapsed.total_seconds()
    return seconds, reply.content


def settling(auction: Auction) -> dict[str, float]:
    """The seconds that it takes to record every delivery, each a little short, and to settle."""
    told = {award.name: _DELIVERED * award.quantity for award in auction.awards()}
    seconds = {}
    for route, call in {
        "deliveries": lambda: auction.deliver(told),
        "settlement": auction.settle,
    }.items():
        began = time.perf_counter()
        call()
        seconds[route] = time.perf_counter() - began
    return seconds


def measure(market: Market) -> float:
    with running(market, market.terms()) as stack, Client(stack.url, stack.token) as client:
        watch = Watch(stack, client)
        began, spent = time.perf_counter(), watch.cpu_seconds()
        auction = client.start(**stack.request)
        watch.start()
        watch.ended.wait()
        ours, spent = time.perf_counter() - began, watch.cpu_seconds() - spent
        later, exported = afterwards(stack, auction.id)
        watch.stopping.set()
        watch.join()
        transcript = json.loads(exported)
        assert all(row["status"] == "active" for row in transcript["result"]["suppliers"])
        began = time.perf_counter()
        asyncio.run(bare_loop(stack, transcript["epochs"], transcript["commitment"]["signed"]))
        bare = time.perf_counter() - began
        later |= settling(auction)
    began = time.perf_counter()
    assert verify(transcript).refitted
    later["verify"] = time.perf_counter() - began
    api = f"{1000 * np.median(watch.waits):.0f}, {1000 * max(watch.waits):.0f}"
    times = f"{ours:.1f}", f"{bare:.1f}", f"{ours / bare:.1f}×"
    cost = f"{spent:.1f}, {watch.peak / 1e6:.0f}, {len(exported) / 1e6:.1f}"
    reading = ", ".join(f"{what} {seconds:.2f}" for what, seconds in later.items())
    runs.row([len(market.suppliers), *times, cost, api, reading])
    return ours


def tenfold(market: Market) -> Market:
    """As many as an auction may have, against that much more demand."""
    copies = [
        s.model_copy(update={"name": f"{s.name}-{k}"}) for k in range(11) for s in market.suppliers
    ]
    factor = MAX_SUPPLIERS / len(market.suppliers)
    ends = [quantity * factor for quantity in market.revenue.model_dump()["quantities"]]
    revenue = market.revenue.model_copy(update={"quantities": ends})
    return market.model_copy(update={"suppliers": copies[:MAX_SUPPLIERS], "revenue": revenue})


def tenth(market: Market) -> Market:
    """Every tenth supplier, against a tenth of the demand."""
    ends = [quantity / 10 for quantity in market.revenue.model_dump()["quantities"]]
    revenue = market.revenue.model_copy(update={"quantities": ends})
    return market.model_copy(update={"suppliers": market.suppliers[::10], "revenue": revenue})


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--data", type=Path, required=True, help="the folder that holds ferc")
    flags.add_argument("--largest", action="store_true", help="10,000 suppliers in place of 98")
    given = flags.parse_args()
    ferc = markets.find("ferc", given.data, seed=0)
    prepare_process()
    waits = "API ms: median, worst", "seconds afterwards"
    runs.heading(
        "suppliers", "auction s", "aiohttp s", "ratio", "CPU s, peak MB, transcript MB", *waits
    )
    pair = (ferc, tenfold(ferc)) if given.largest else (tenth(ferc), ferc)
    _, small, large = map(measure, (markets.find("paper", None, seed=0), *pair))
    print(f"\nTen times the suppliers take {large / small:.1f} times as long.")


if __name__ == "__main__":
    main()

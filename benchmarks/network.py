"""A whole auction over HTTP, each supplier on its own port, against a bare aiohttp loop."""

import asyncio
import time
from pathlib import Path
from typing import Any

import aiohttp
import httpx
import numpy as np
import psutil

from benchmarks import markets, runs
from pvcg.auction.market import Market
from pvcg.auction.terms import MAX_SUPPLIERS
from pvcg.auction.transcript import verify
from pvcg.lab.stack import Stack, running
from pvcg_shared.serving import prepare_process

_AT_ONCE = 256


async def bare_loop(stack: Stack, epochs: list[dict[str, Any]], commitment: str) -> None:
    """The auction's own requests, a round at a time."""
    connections = aiohttp.TCPConnector(limit=_AT_ONCE, keepalive_timeout=1)
    session, known = (
        aiohttp.ClientSession(connector=connections),
        {s["name"]: s for s in stack.suppliers},
    )

    async def call(name: str, route: str, body: Any) -> None:
        url, token = f"{known[name]['url']}/v1/{route}", known[name]["token"]
        method, headers = "POST" if body else "GET", {"Authorization": f"Bearer {token}"}
        async with session.request(method, url, json=body, headers=headers) as reply:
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


def memory(coordinator: psutil.Process) -> int:
    """With its workers'."""
    return sum(each.memory_info().rss for each in (coordinator, *coordinator.children()))


def afterwards(stack: Stack, key: str) -> tuple[list[float], Any]:
    """The seconds that it takes to read each of four things, and the last: the transcript."""
    tokens = {
        f"/auctions/{key}": stack.token,
        f"/auctions/{key}/charts/market": stack.token,
        f"/v1/statements/{key}": next(iter(stack.credentials.values())),
        f"/v1/auctions/{key}/transcript": stack.token,
    }
    seconds = []
    with httpx.Client(base_url=stack.url, timeout=None, trust_env=False) as browser:
        browser.post("/sign-in", data={"token": stack.token})
        for path, token in tokens.items():
            reply = browser.get(path, headers={"Authorization": f"Bearer {token}"})
            seconds.append(reply.raise_for_status().elapsed.total_seconds())
    return seconds, reply.json()


def measure(market: Market) -> float:
    with running(market, market.terms()) as stack:
        process, waits, peak = psutil.Process(stack.coordinator.process.pid), [], 0
        began = time.perf_counter()
        key, status = stack.client.post("auctions", body=stack.request)["id"], "queued"
        while status in ("queued", "running"):
            time.sleep(0.1)
            asked = time.perf_counter()
            status = stack.client.get("auctions", limit=1)["items"][0]["status"]
            waits.append(time.perf_counter() - asked)
            peak = max(peak, memory(process))
        ours = time.perf_counter() - began
        later, transcript = afterwards(stack, key)
        assert all(row["status"] == "active" for row in transcript["result"]["suppliers"])
        peak = max(peak, memory(process))
        began = time.perf_counter()
        asyncio.run(bare_loop(stack, transcript["epochs"], transcript["commitment"]["signed"]))
        bare = time.perf_counter() - began
    began = time.perf_counter()
    assert verify(transcript).refitted
    later.append(time.perf_counter() - began)
    api = f"{1000 * np.median(waits):.0f}, {1000 * max(waits):.0f}"
    times = f"{ours:.1f}", f"{bare:.1f}", f"{ours / bare:.1f}×"
    reading = ", ".join(f"{seconds:.2f}" for seconds in later)
    runs.row([len(market.suppliers), *times, f"{peak / 1e6:.0f}", api, reading])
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
    waits = "API ms: median, worst", "s: page, chart, statement, transcript, verify"
    runs.heading("suppliers", "auction s", "aiohttp s", "ratio", "coordinator MB", *waits)
    pair = (ferc, tenfold(ferc)) if given.largest else (tenth(ferc), ferc)
    _, small, large = map(measure, (markets.find("paper", None, seed=0), *pair))
    print(f"\nTen times the suppliers take {large / small:.1f} times as long.")


if __name__ == "__main__":
    main()

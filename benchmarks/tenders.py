"""A rush of bids before one tender's close, and what open tenders cost while nothing happens."""

import random
import secrets
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np

from benchmarks import runs
from pvcg import Client
from pvcg.lab.stack import Service

_BIDDERS_AT_ONCE = 100
_PURCHASE = {"buy": 2_000, "max_price": 100, "unit": "t", "currency": "EUR"}
_LEAD, _LAST_BID = 2, 1  # seconds: from the announcement to the rush, and left at its end


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--database", help="the URL of an empty database; by default SQLite")
    flags.add_argument("--count", type=int, default=1000, help="of bids, and of open tenders")
    flags.add_argument("--seconds", type=float, default=60, help="in which the bids come")
    given, token = flags.parse_args(), secrets.token_urlsafe()
    env = {"PVCG_OPERATOR_TOKEN": token, "PVCG_SECRET_KEY": secrets.token_urlsafe()}
    with tempfile.TemporaryDirectory() as folder:
        serve = ["pvcg", "serve", "--port", "0", "--database", given.database or f"{folder}/db"]
        with (
            Service(serve, Path(folder, "log"), env) as service,
            Client(service.address(), token) as client,
        ):
            credentials = [client.add_supplier(f"s{k}").credential for k in range(given.count)]
            idle = _share_of_a_core(client, token, given.seconds / 3)
            for _ in range(given.count):
                client.start(**_PURCHASE, suppliers=["s0", "s1"], closes_at=_after(24 * 3600))
            waiting = _share_of_a_core(client, token, given.seconds / 3)
            replies, counted = _rush(client, credentials, given.seconds)
    runs.heading("What", "Measured")
    runs.row(["Bids that counted at the close", f"{counted:,} of {given.count:,}"])
    runs.row(
        ["Reply to a bid: median, slowest", f"{np.median(replies):.3f} s, {max(replies):.3f} s"]
    )
    runs.row([f"Share of a core with {given.count:,} open tenders", f"{waiting:.2%}"])
    runs.row(["With none", f"{idle:.2%}"])


def _after(seconds: float) -> datetime:
    return datetime.now(UTC) + timedelta(seconds=seconds)


def _share_of_a_core(client: Client, token: str, seconds: float) -> float:
    """The coordinator's own, without a PostgreSQL server's."""

    def used() -> float:
        headers = {"Authorization": f"Bearer {token}"}
        text = httpx.get(f"{client.url}/metrics", headers=headers, trust_env=False).text
        return float(text.partition("\nprocess_cpu_seconds_total ")[2].split()[0])

    before = used()
    time.sleep(seconds)
    return (used() - before) / seconds


def _rush(client: Client, credentials: list[str], seconds: float) -> tuple[list[float], int]:
    """Each supplier bids once, at a random time. Gives the delays, and how many bids counted."""
    rng, began = random.Random(0), time.monotonic() + _LEAD
    tender = client.start(**_PURCHASE, closes_at=_after(_LEAD + seconds))
    times = sorted(began + rng.uniform(0, seconds - _LAST_BID) for _ in credentials)

    def bid(credential: str, at: float, price: float) -> float:
        time.sleep(max(at - time.monotonic(), 0))
        cost = {"kind": "table", "quantities": [2, 5], "marginal_costs": [price, price + 5]}
        headers = {"Authorization": f"Bearer {credential}"}
        http.put(f"/v1/tenders/{tender.id}/bid", json={"cost": cost}, headers=headers)
        return time.monotonic() - at

    prices = [rng.uniform(10, 90) for _ in credentials]
    with (
        httpx.Client(base_url=client.url, trust_env=False, timeout=60) as http,
        ThreadPoolExecutor(_BIDDERS_AT_ONCE) as pool,
    ):
        replies = list(pool.map(bid, credentials, times, prices))
    return replies, sum(row.status == "active" for row in tender.wait().suppliers)


if __name__ == "__main__":
    main()

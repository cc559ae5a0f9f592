"""A market's auction over HTTP, with the coordinator and each supplier as a process of its own.

with auction_over_http("examples/markets/paper.toml") as auction:
    result = auction.wait()
    auction.deliver(in_full=True)
    settle(auction, "report.html")
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import httpx

if TYPE_CHECKING:  # Flower's example imports this file in an environment without pvcg
    from pvcg import Auction, Client


@contextmanager
def served(market: Any, **settings: Any) -> Iterator[tuple["Client", dict[str, Any]]]:
    """A client of a new coordinator that has the market's suppliers, and the market's terms.

    `market` and `settings` are as for `pvcg.clear`. Afterwards no process or file is left.
    """
    from pvcg import Client
    from pvcg.auction.market import load_market
    from pvcg.lab.simulation import World
    from pvcg.lab.stack import running

    loaded = load_market(market, **settings)
    print(f"Starting a coordinator and {len(loaded.suppliers)} suppliers", file=sys.stderr)
    with running(loaded, World(loaded).terms) as stack, Client(stack.url, stack.token) as client:
        yield client, stack.request


@contextmanager
def auction_over_http(market: Any, **settings: Any) -> Iterator["Auction"]:
    """The market's auction, just started."""
    with served(market, **settings) as (client, terms):
        yield client.start(**terms)


def settle(auction: "Auction", report: str | Path) -> None:
    """Prints the ledger entries, and writes the report."""
    for entry in auction.settle().entries:
        print(f"{entry.kind:8}{entry.party:12}{entry.amount:>10} {entry.currency}")
    auction.report(report)
    print(f"Wrote {report}")


# The rest serves the federated and Flower examples, which call the routes themselves.


class Api:
    def __init__(self, url: str, token: str) -> None:
        self.url, self.token = url, token

    def send(self, method: str, path: str, body: Any = None) -> httpx.Response:
        headers, url = {"Authorization": f"Bearer {self.token}"}, f"{self.url}/v1/{path}"
        reply = httpx.request(method, url, json=body, headers=headers, timeout=60, trust_env=False)
        if not reply.is_success:
            raise RuntimeError(f"{method} {path}: {reply.text}")
        return reply

    def get(self, path: str) -> Any:
        return self.send("GET", path).json()

    def post(self, path: str, body: Any = None) -> Any:
        return self.send("POST", path, body).json()

    def settle(self, auction_id: str, report: Path) -> None:
        for entry in self.post(f"auctions/{auction_id}/settlement")["entries"]:
            print(f"{entry['kind']:8}{entry['party']:12}{entry['amount']:>10} {entry['currency']}")
        report.write_bytes(self.send("GET", f"auctions/{auction_id}/report").content)
        print(f"Wrote {report}")


def pvcg_command() -> Path:
    """PVCG names it, if it is not in this environment."""
    return Path(os.environ.get("PVCG") or Path(sys.executable).with_name("pvcg"))


@contextmanager
def auctioned(market: Path) -> Iterator[tuple[Api, str]]:
    """The API and the completed auction's id."""
    command = [str(pvcg_command()), "demo", str(market), "--serve"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            for line in demo.stderr or ():
                if found := re.search(r"PVCG_URL=(\S+) PVCG_OPERATOR_TOKEN=(\S+)", line):
                    api = Api(found[1], found[2])
                    yield api, api.get("auctions")["items"][0]["id"]
                    return
                if line.strip() and not line.startswith(("The dashboard", "Sign in", "or as")):
                    print(line, end="", file=sys.stderr)
            sys.exit("the auction did not complete")
        finally:
            demo.terminate()

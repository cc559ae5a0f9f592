"""A market's auction over HTTP, with the coordinator and each supplier as a process of its own.

with auction_over_http("examples/markets/paper.toml") as auction:
    result = auction.wait()
    auction.deliver(in_full=True)
    settle(auction, "report.html")
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pvcg import Auction, Client
from pvcg.auction.market import load_market
from pvcg.lab.simulation import World
from pvcg.lab.stack import running


@contextmanager
def served(market: Any, **settings: Any) -> Iterator[tuple[Client, dict[str, Any]]]:
    """A client of a new coordinator that has the market's suppliers, and the market's terms.

    `market` and `settings` are as for `pvcg.clear`. Afterwards no process or file is left.
    """
    loaded = load_market(market, **settings)
    print(f"Starting a coordinator and {len(loaded.suppliers)} suppliers", file=sys.stderr)
    with running(loaded, World(loaded).terms) as stack, Client(stack.url, stack.token) as client:
        yield client, stack.request


@contextmanager
def auction_over_http(market: Any, **settings: Any) -> Iterator[Auction]:
    """The market's auction, just started."""
    with served(market, **settings) as (client, terms):
        yield client.start(**terms)


def settle(auction: Auction, report: str | Path) -> None:
    """Prints the ledger entries, and writes the report."""
    for entry in auction.settle().entries:
        print(f"{entry.kind:8}{entry.party:12}{entry.amount:>10} {entry.currency}")
    auction.report(report)
    print(f"Wrote {report}")

"""Clears or simulates a market in this process."""

from typing import Any

from pvcg.auction.exact import clear_market, quantities_without
from pvcg.auction.market import MarketSource, load_market
from pvcg.auction.view import AuctionView
from pvcg.lab.simulation import World, record
from pvcg.library.progress import progress_bar
from pvcg.library.results import Result


def clear(market: MarketSource, **settings: Any) -> Result:
    """Exact PVCG on fully known curves.

    `market` is the path of a market file, or a mapping with the same keys. `settings` replace its
    top-level keys.
    """
    loaded = load_market(market, **settings)
    return Result.of_view(AuctionView.of_clearing(loaded, *clear_market(loaded)))


def optimum_without(market: MarketSource, supplier: str, **settings: Any) -> dict[str, float]:
    """z_i*: each supplier's exact quantity if this one were absent."""
    loaded = load_market(market, **settings)
    return quantities_without(clear_market(loaded)[1], sorted(loaded.names), loaded.names, supplier)


def simulate(market: MarketSource, *, progress: bool | None = None, **settings: Any) -> Result:
    """An auction in this process, in which the method sees only noisy reports.

    It counts its epochs in a terminal or a notebook, unless `progress` says otherwise.
    """
    world = World(load_market(market, **settings))
    with progress_bar("Epochs", progress) as advance:
        return Result.of_view(record(world, advance))

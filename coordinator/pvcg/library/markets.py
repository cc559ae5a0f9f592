"""Clears or simulates a market in this process."""

from typing import Any

from pvcg.auction.exact import clear_market, quantities_without
from pvcg.auction.market import MarketSource, load_market
from pvcg.auction.result import Result
from pvcg.lab.simulation import World, run


def clear(market: MarketSource, **settings: Any) -> Result:
    """Exact PVCG on fully known curves.

    `market` is the path of a market file, or a mapping with the same keys. `settings` replace its
    top-level keys.
    """
    return clear_market(load_market(market, **settings))[0]


def optimum_without(market: MarketSource, supplier: str, **settings: Any) -> dict[str, float]:
    """z_i*: each supplier's exact quantity if this one were absent."""
    loaded = load_market(market, **settings)
    return quantities_without(clear_market(loaded)[1], sorted(loaded.names), loaded.names, supplier)


def simulate(market: MarketSource, **settings: Any) -> Result:
    """An auction in this process, in which the method sees only noisy reports."""
    return run(World(load_market(market, **settings)))

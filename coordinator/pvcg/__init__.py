"""The buyer's side of pvcg. Only the names in `__all__` are public; see docs/python.md."""

from typing import TYPE_CHECKING, Any

from pvcg_shared.errors import InputError, PvcgError

if TYPE_CHECKING:
    from pvcg.auction.market import MarketSource
    from pvcg.auction.result import Result

__all__ = ["InputError", "PvcgError", "clear", "optimum_without", "simulate"]

# Each function imports what it needs when called, so that `pvcg --help` is instant.


def clear(market: "MarketSource", **settings: Any) -> "Result":
    """Exact PVCG on fully known curves.

    `market` is the path of a market file, or a mapping with the same keys. `settings` replace its
    top-level keys.
    """
    from pvcg.auction.exact import clear_market
    from pvcg.auction.market import load_market

    return clear_market(load_market(market, **settings))[0]


def optimum_without(market: "MarketSource", supplier: str, **settings: Any) -> dict[str, float]:
    """z_i*: each supplier's exact quantity if this one were absent."""
    from pvcg.auction.exact import clear_market, quantities_without
    from pvcg.auction.market import load_market

    loaded = load_market(market, **settings)
    return quantities_without(clear_market(loaded)[1], sorted(loaded.names), loaded.names, supplier)


def simulate(market: "MarketSource", **settings: Any) -> "Result":
    """An auction in this process, in which the method sees only noisy reports."""
    from pvcg.auction.market import load_market
    from pvcg.lab.simulation import World, run

    return run(World(load_market(market, **settings)))

"""Clears or simulates a market in this process."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pvcg.auction.exact import clear_market, quantities_without
from pvcg.auction.market import Market, MarketSource, load_market
from pvcg.auction.view import AuctionView
from pvcg.lab.simulation import World, record
from pvcg.library.progress import progress_bar
from pvcg.library.results import Result
from pvcg_shared.tables.remarks import unlogged_remarks
from pvcg_shared.targets import search_path


def clear(market: MarketSource, **settings: Any) -> Result:
    """Works out the awards exactly, from bids or costs that are known.

    `market` is the path of a market file, a mapping with the same keys, or a DataFrame of offers.
    `settings` replace its top-level keys.
    """
    with _loaded(market, settings) as loaded:
        return Result.of_view(AuctionView.of_clearing(loaded, *clear_market(loaded)))


def optimum_without(market: MarketSource, supplier: str, **settings: Any) -> dict[str, float]:
    """What would be bought from each supplier if this one were absent."""
    with _loaded(market, settings) as loaded:
        model = clear_market(loaded, intervals=False)[1]
    return quantities_without(model, sorted(loaded.names), loaded.names, supplier)


def simulate(market: MarketSource, *, progress: bool | None = None, **settings: Any) -> Result:
    """An auction in this process, in which the method sees only noisy reports.

    It counts its epochs in a terminal or a notebook, unless `progress` says otherwise.
    """
    with _loaded(market, settings) as loaded:
        world = World(loaded)
        with progress_bar("Epochs", progress) as advance:
            return Result.of_view(record(world, advance))


@contextmanager
def _loaded(market: MarketSource, settings: dict[str, Any]) -> Iterator[Market]:
    """Leaves the program's log, `sys.path` and solver as they were."""
    with search_path.borrowed():
        with unlogged_remarks():
            loaded = load_market(market, **settings)
        _free_solver()
        try:
            yield loaded
        finally:
            _free_solver()


def _free_solver() -> None:
    """HiGHS keeps the number of threads that a thread first asks for, and refuses any other."""
    if highspy := sys.modules.get("highspy"):
        highspy.Highs.resetGlobalScheduler(True)

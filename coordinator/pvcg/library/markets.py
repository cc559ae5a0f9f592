"""Clears or simulates a market in this process."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pvcg.auction.loaded import clear_loaded, purchase_without
from pvcg.auction.market import MarketSource, load_any_market, load_market
from pvcg.auction.view import AuctionView
from pvcg.lab.simulation import World, record
from pvcg.library.progress import progress_bar
from pvcg.library.results import Result
from pvcg_shared.errors import InputError
from pvcg_shared.tables.remarks import unlogged_remarks
from pvcg_shared.targets import search_path

M = TypeVar("M")


def clear(
    market: MarketSource, *, effort: int = 1, progress: bool | None = None, **settings: Any
) -> Result:
    """Works out the awards exactly, from bids or costs that are known.

    `market` is the path of a market file, a mapping with the same keys, or a DataFrame of offers.
    `settings` replace its top-level keys. A search may take `effort` times its usual work. With
    several items it shows its progress in a terminal or a notebook, unless `progress` says
    otherwise.
    """
    if not isinstance(effort, int) or effort < 1:
        raise InputError("effort must be a whole number, at least 1")
    with _loaded(load_any_market, market, settings) as loaded:
        with progress_bar("Optima", progress if loaded.items else False) as advance:
            result, model = clear_loaded(loaded, effort, advance)
        return Result.of_view(AuctionView.of_clearing(loaded, result, model))


def optimum_without(market: MarketSource, supplier: str, **settings: Any) -> dict[str, Any]:
    """What would be bought from each supplier if this one were absent.

    That is a quantity, or with several items a quantity for each item.
    """
    with _loaded(load_any_market, market, settings) as loaded:
        return purchase_without(loaded, clear_loaded(loaded, intervals=False)[1], supplier)


def simulate(market: MarketSource, *, progress: bool | None = None, **settings: Any) -> Result:
    """An auction in this process, in which the method sees only noisy reports.

    It counts its epochs in a terminal or a notebook, unless `progress` says otherwise.
    """
    with _loaded(load_market, market, settings) as loaded:
        world = World(loaded)
        with progress_bar("Epochs", progress) as advance:
            return Result.of_view(record(world, advance))


@contextmanager
def _loaded(load: Callable[..., M], market: MarketSource, settings: dict[str, Any]) -> Iterator[M]:
    """Leaves the program's log, `sys.path` and solver as they were."""
    with search_path.borrowed():
        with unlogged_remarks():
            loaded = load(market, **settings)
        _free_solver()
        try:
            yield loaded
        finally:
            _free_solver()


def _free_solver() -> None:
    """HiGHS keeps the number of threads that a thread first asks for, and refuses any other."""
    if highspy := sys.modules.get("highspy"):
        highspy.Highs.resetGlobalScheduler(True)

"""Procurement-VCG from n + 1 exact optima, for costs that are not convex.

A supplier is paid its cost plus the surplus that it adds. That stays truthful and covers cost for
any costs at all. The others could keep their awards without it, so it is paid no more than its
units add to the revenue.
"""

from typing import TYPE_CHECKING

import numpy as np

from pvcg.mechanism.clearing.lots import LumpyMarket, falls
from pvcg.mechanism.clearing.solvers.single_index import Clearing
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError

if TYPE_CHECKING:
    from pvcg.mechanism.clearing.solvers.nonconvex.search import Search

MAX_SUPPLIERS = 2_000
MAX_DISCOUNTS = 10_000


def check_size(suppliers: int, discounts: int = 0) -> None:
    if suppliers > MAX_SUPPLIERS or discounts > MAX_DISCOUNTS:
        raise InputError(
            "a market with fixed_cost, min_quantity or nonconvex costs may have "
            f"{MAX_SUPPLIERS:,} suppliers and {MAX_DISCOUNTS:,} discounts or breaks at most"
        )


def clear(market: LumpyMarket, effort: int) -> Clearing:
    supply, lots, revenue = market.supply, market.lots, market.revenue
    rises = sum(int((jumps.sizes > 0).sum()) for jumps in lots.jumps.values())
    check_size(supply.count, int(falls(supply).sum()) + rises)
    search = _search(market, effort)
    best = search.optimum()
    quantities, sells = best.quantities, best.quantities > 0
    surplus_lost, revenues_without = search.without_each(best)
    gains = np.where(sells, np.maximum(surplus_lost, 0), 0)
    costs = supply.cost(quantities) + lots.added(quantities)
    total = float(revenue.total(quantities))
    lost = np.where(sells, total - revenues_without, 0)
    no_prices = np.full(supply.count, np.nan)  # no one price clears such a market
    return Clearing(quantities, costs + gains, costs, lost, total, np.nan, no_prices)


def quantities_without(market: LumpyMarket, supplier: int) -> Floats:
    search = _search(market)
    best = search.optimum()
    if not best.quantities[supplier]:
        return best.quantities
    return search.optimum_without(supplier, best).quantities


def _search(market: LumpyMarket, effort: int = 1) -> "Search":
    """Imported here, since HiGHS is slow to load and convex markets do not need it."""
    from pvcg.mechanism.clearing.solvers.nonconvex.search import Search

    return Search(market, effort)

"""Exact PVCG on a market whose curves are all known."""

from collections.abc import Sequence

import numpy as np

from pvcg.auction.market import Market, Supplier
from pvcg.auction.result import Result, describe
from pvcg.mechanism.clearing import clear
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.market_model import MarketModel, optimum_without, settle
from pvcg.mechanism.method import Outcome
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.sums import clearing as sum_clearing
from pvcg.revenue.specs import Formula
from pvcg_shared.arrays import Floats
from pvcg_shared.costs import PiecewiseLinearCost, PowerCost, PythonCost, QuadraticCost, TableCost
from pvcg_shared.errors import InputError, NotFoundError
from pvcg_shared.schema import suggestion
from pvcg_shared.tables.blocks import ROUNDING

_ROUNDS = 4
_COARSE = np.unique(np.concatenate([np.linspace(0, 1, 65), np.geomspace(1e-15, 1, 91)]))


def clear_market(market: Market, scale: float = 1) -> tuple[Result, MarketModel]:
    """The model has the suppliers in order of name, which also breaks ties in whole steps.

    Its curves stay accurate for multiples of the revenue up to `scale`.
    """
    revenue = market.revenue
    if not isinstance(revenue, Formula):
        raise InputError(
            f"revenue: exact clearing needs a formula or a table, not {revenue.kind!r}"
        )
    suppliers = sorted(market.suppliers, key=lambda supplier: supplier.name)
    columns = [supplier.name for supplier in suppliers]
    ridges = revenue.ridges(columns)
    model = MarketModel(_true_curves(suppliers, ridges.scaled(scale)), ridges, market.quantity_step)
    return describe(Outcome(model, settle(model)), columns, market.names, "exact", {}), model


def quantities_without(
    model: MarketModel, columns: Sequence[str], names: Sequence[str], absent: str
) -> dict[str, float]:
    if absent not in columns:
        raise NotFoundError(f"{absent!r} is not an active supplier{suggestion(absent, columns)}")
    found = dict(zip(columns, optimum_without(model, columns.index(absent)).tolist(), strict=True))
    return {name: found.get(name, 0.0) for name in names}


def _true_curves(suppliers: Sequence[Supplier], revenue: RidgeSum) -> list[Curve]:
    """Polylines. A bent formula gets ever more points where allocation and payments use it."""
    curves = [_polyline(supplier, supplier.limit * _COARSE) for supplier in suppliers]
    bent = [k for k, s in enumerate(suppliers) if isinstance(s.cost, PowerCost | PythonCost)]
    shares = np.linspace(0, 1, int(np.clip(500_000 // max(len(bent), 1), 200, 4000)))
    for _ in range(_ROUNDS if bent else 0):
        awards, furthest = _stretches(Supply.from_curves(curves), revenue)
        for k in bent:
            grid, award = curves[k].quantities, awards[k]
            cell = np.searchsorted(grid, award)
            low, high = grid[max(cell - 2, 0)], grid[min(cell + 1, len(grid) - 1)]
            spans = [award * shares**2, award + (furthest[k] - award) * shares**2]
            points = [suppliers[k].limit * _COARSE, *spans, np.linspace(low, high, 200)]
            grid = np.unique(np.clip(np.concatenate(points), 0, suppliers[k].limit))
            curves[k] = _polyline(suppliers[k], grid)
    return curves


def _stretches(supply: Supply, revenue: RidgeSum) -> tuple[Floats, Floats]:
    """Each supplier's award, and the most that it sells if another is absent."""
    if not revenue.is_single:
        cleared = sum_clearing.clear(supply, revenue)
        return cleared.quantities, np.maximum(cleared.without.max(axis=0), cleared.quantities)
    demand, weights = revenue.index
    found = clear(supply, demand, weights)
    offered = supply.offered(np.minimum(found.prices_without.max(), 1e100) * weights)
    whole_purchase = weights @ found.quantities / np.maximum(weights, 1e-30)
    return found.quantities, np.minimum(offered, found.quantities + whole_purchase)


def _polyline(supplier: Supplier, grid: Floats) -> Curve:
    cost, limit = supplier.cost, supplier.limit
    if isinstance(cost, TableCost):
        return Curve.from_blocks(np.minimum(cost.quantities, limit), cost.levelled())
    if isinstance(cost, PiecewiseLinearCost):
        whole = Curve(np.array(cost.quantities), np.array(cost.marginal_costs))
        if limit == cost.quantities[-1]:
            return whole
        kept, end = whole.quantities <= limit, np.array([limit])
        return Curve(
            np.r_[whole.quantities[kept], end], np.r_[whole.marginals[kept], cost.marginal(end)]
        )
    if isinstance(cost, QuadraticCost):
        grid = np.array([0, limit])
    with np.errstate(over="ignore"):
        marginals = np.minimum(cost.marginal(grid), 1e200)
    peaks = np.maximum.accumulate(marginals)
    if (dips := marginals < peaks - ROUNDING * np.abs(peaks)).any():
        place = f"supplier {supplier.name!r}: marginal cost falls near {grid[dips][0]:.6g}"
        raise InputError(f"{place}, so the cost is not convex")
    return Curve(grid, peaks)

"""Exact PVCG on a market whose curves are all known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvcg.auction.admission import why_not_taken
from pvcg.auction.checking import check_awards
from pvcg.auction.market import Market, Supplier
from pvcg.auction.modelling import Line, model_of, worth_of
from pvcg.auction.pairings import check_nonconvex
from pvcg.auction.payment_intervals import add_payment_intervals
from pvcg.auction.purchase import add_purchase, warn_of_envelopes
from pvcg.auction.result import Result, describe
from pvcg.auction.rules import add_shut_out
from pvcg.mechanism.clearing.market_model import (
    MarketModel,
    clear,
    optimum_without,
    sketch,
    solved,
)
from pvcg.mechanism.clearing.solvers.searching import Progress, unseen
from pvcg.mechanism.clearing.solvers.sums.clearing import SumClearing
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.methods.protocol import Outcome
from pvcg.revenue.specs import Stated
from pvcg_shared.arrays import Floats
from pvcg_shared.blocks import ROUNDING
from pvcg_shared.costs import (
    PiecewiseLinearCost,
    PowerCost,
    PythonCost,
    QuadraticCost,
    TableCost,
)
from pvcg_shared.errors import InputError, NotFoundError
from pvcg_shared.schema import suggestion

_ROUNDS = 4
_REACH = 2  # times the whole purchase
# A bent cost's points along each stretch: a share of those in all, within these bounds.
_POINTS_IN_ALL, _LEAST_POINTS, _MOST_POINTS = 500_000, 200, 4000
_COARSE = np.unique(np.concatenate([np.linspace(0, 1, 65), np.geomspace(1e-15, 1, 91)]))


def clear_market(
    market: Market,
    scale: float = 1,
    effort: int = 1,
    intervals: bool = True,
    on_progress: Progress = unseen,
) -> tuple[Result, MarketModel]:
    """Return the checked result, and the solved model that it follows from.

    The model has the suppliers in order of name, which also breaks ties in whole steps.
    Its curves stay accurate for multiples of the revenue up to `scale`.
    """
    columns = sorted(market.names)
    awards = clear(model := solved(_exact_model(market, scale), effort, on_progress))
    check_awards(market, columns, model, awards)
    result = describe(Outcome(model, awards), columns, market.names, "exact", {})
    add_purchase(result, market, columns, model, awards.quantities)
    add_shut_out(result, market, columns, model, _exact_model)
    if intervals:
        add_payment_intervals(result, market, model, columns)
    add_market(result, market)
    return result, model


def _exact_model(market: Market, scale: float = 1) -> MarketModel:
    revenue = market.revenue
    if not isinstance(revenue, Stated):
        raise InputError(
            f"revenue: exact clearing needs a formula, a table or a valuation, not "
            f"{revenue.kind!r}; make a valuation of it with pvcg value"
        )
    suppliers = sorted(market.suppliers, key=lambda supplier: supplier.name)
    columns = [supplier.name for supplier in suppliers]
    special = [s.name for s in suppliers if s.has_lot or s.is_nonconvex]
    check_nonconvex(market, len(suppliers), special, is_asked=False)
    for supplier in suppliers:
        if problem := why_not_taken(market, supplier.name, supplier, scale):
            raise InputError(f"supplier {supplier.name!r}: {problem}")
    lines = [Line(s.cost, s.fixed_cost, s.min_quantity, s.pack) for s in suppliers]
    model = model_of(market, columns, [], worth_of(market, columns), lines)
    limits = [market.most_from(supplier.limit, supplier.min_quantity) for supplier in suppliers]
    curves = _true_curves(suppliers, limits, model.exactly_for(model.revenue.scaled(scale)))
    return replace(model, costs=curves)


def add_market(result: Result, market: Market) -> None:
    """Adds the warnings and notes that come from the market's own tables."""
    costs = {supplier.name: supplier.cost for supplier in market.suppliers}
    warn_of_envelopes(result, costs, {each.name: each.fixed_cost for each in market.suppliers})
    market.add_reading(result)


def quantities_without(
    model: MarketModel, columns: Sequence[str], names: Sequence[str], absent: str
) -> dict[str, float]:
    if absent not in columns:
        raise NotFoundError(f"{absent!r} is not an active supplier{suggestion(absent, columns)}")
    found = dict(zip(columns, optimum_without(model, columns.index(absent)).tolist(), strict=True))
    return {name: found.get(name, 0.0) for name in names}


def _true_curves(
    suppliers: Sequence[Supplier], limits: Sequence[float], model: MarketModel
) -> list[Curve]:
    """Polylines. A bent formula gets ever more points where allocation and payments use it."""
    curves = [_polyline(s, limit * _COARSE) for s, limit in zip(suppliers, limits, strict=True)]
    bent = [k for k, s in enumerate(suppliers) if isinstance(s.cost, PowerCost | PythonCost)]
    if not bent:
        return curves
    count = int(np.clip(_POINTS_IN_ALL // len(bent), _LEAST_POINTS, _MOST_POINTS))
    shares = np.linspace(0, 1, count)
    for _ in range(_ROUNDS):
        awards, furthest = _stretches(replace(model, costs=curves))
        for k in bent:
            grid, award = curves[k].quantities, awards[k]
            cell = np.searchsorted(grid, award)
            low, high = grid[max(cell - 2, 0)], grid[min(cell + 1, len(grid) - 1)]
            spans = [award * shares**2, award + (furthest[k] - award) * shares**2]
            points = [limits[k] * _COARSE, *spans, np.linspace(low, high, 200)]
            curves[k] = _polyline(suppliers[k], np.unique(np.clip(np.hstack(points), 0, limits[k])))
    return curves


def _stretches(model: MarketModel) -> tuple[Floats, Floats]:
    """Each supplier's award, and the most that it sells if another is absent."""
    supply = model.relaxed()
    found = sketch(model)
    if model.needs_search:  # the sketch only hints at who sells
        return found.quantities, np.minimum(supply.capacities, _REACH * found.quantities.sum())
    if isinstance(found, SumClearing):
        return found.quantities, np.maximum(found.without.max(axis=0), found.quantities)
    weights = model.ridges.index.weights
    offered = supply.offered(np.minimum(found.prices_without.max(), 1e100) * weights)
    whole_purchase = weights @ found.quantities / np.maximum(weights, 1e-30)
    return found.quantities, np.minimum(offered, found.quantities + whole_purchase)


def _polyline(supplier: Supplier, grid: Floats) -> Curve:
    """Up to the grid's end."""
    cost, limit = supplier.cost, float(grid[-1])
    if isinstance(cost, TableCost):
        return Curve.from_blocks(np.minimum(cost.quantities, limit), cost.levelled())
    if isinstance(cost, PiecewiseLinearCost):
        return Curve(np.array(cost.quantities), np.array(cost.marginal_costs)).up_to(limit)
    if isinstance(cost, QuadraticCost):
        grid = np.array([0, limit])
    with np.errstate(over="ignore"):
        marginals = np.minimum(cost.marginal(grid), 1e200)
    peaks = np.maximum.accumulate(marginals)
    if (dips := marginals < peaks - ROUNDING * np.abs(peaks)).any():
        place = f"supplier {supplier.name!r}: marginal cost falls near {grid[dips][0]:.6g}"
        raise InputError(f"{place}, so the cost is not convex")
    return Curve(grid, peaks)

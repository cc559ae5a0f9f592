"""Says how sure each payment is, given that a valuation is only an estimate.

A payment is exact for the valuation, and is owed as it stands. Its interval says where it would lie
if the valuation were exact. The market is cleared again under each of the valuation's refits, and
the distance of those payments from the real one measures the error. Nobody is paid on any of this.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from pvcg.auction.modelling import worth_of
from pvcg.auction.result import Result, SupplierResult
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.market_model import MarketModel, rough_payments
from pvcg.mechanism.surface import Surface
from pvcg.notices import warning
from pvcg.revenue.specs import ValuationRevenue
from pvcg.valuation import wording
from pvcg.valuation.saved import SavedValuation
from pvcg_shared.arrays import Floats


def add_payment_intervals(
    result: Result, terms: Purchase, model: MarketModel, columns: Sequence[str], scale: float = 1
) -> None:
    """Widen the intervals by the valuation's error, if there is one. `scale` multiplies it."""
    if not isinstance(terms.revenue, ValuationRevenue):
        return
    valuation, by_name = terms.revenue.valuation, {row.name: row for row in result.suppliers}
    rows = [by_name[name] for name in columns]
    paid, award = np.array([(row.payment, row.quantity) for row in rows]).T
    refits = _refits(terms, valuation, columns)
    if not refits:
        return
    models = [model.exactly_for(refit.scaled(scale)) for refit in refits]
    errors = np.array([rough_payments(each, award) for each in models]) - paid
    halves = valuation.interval_width * np.sqrt(np.mean(errors**2, axis=0))
    total_half = valuation.interval_width * np.sqrt(np.mean(errors.sum(axis=1) ** 2))

    from_costs = np.array([_reach_of(row) for row in rows])
    below, above = np.hypot(from_costs, halves[:, None]).T
    total_below, total_above = np.hypot(from_costs.sum(axis=0), total_half)
    untested = _untested(valuation, terms, columns, award)
    most = _most_paid(model)
    # If nothing is worth buying without a supplier, its payment takes the whole surplus.
    unknown = untested * np.maximum(np.minimum(_costs(rows) + result.surplus, most) - paid, 0)
    highs = np.maximum(np.minimum(paid + np.maximum(above, unknown), most), paid)
    for row, low, high in zip(rows, np.maximum(paid - below, 0), highs, strict=True):
        row.payment_interval = float(low), float(high)
    total, budget = result.total_payment, model.price_cap and model.price_cap.budget
    total_high = min(total + total_above + unknown.sum(), highs.sum(), budget or math.inf)
    result.total_payment_interval = (
        float(max(total - total_below, 0)),
        float(max(total_high, total)),
    )

    result.warnings = [each for each in result.warnings if each.code != "payment_untested"]
    if untested.any():
        names = [name for name, each in zip(columns, untested, strict=True) if each]
        result.warnings.append(warning("payment_untested", names))
    elif total:
        error = float(np.minimum(halves, most).sum()) / total
        result.trials_needed = wording.trials_needed(valuation, error)
        result.interval_advice = wording.interval_advice(valuation, error)


def _refits(terms: Purchase, valuation: SavedValuation, columns: Sequence[str]) -> list[Surface]:
    """Return what these suppliers' units add to any that are owned, by each refit."""
    refitted = cache(valuation.refitted)

    def further(number: int) -> Surface:
        worth = worth_of(terms, columns, lambda names: refitted(tuple(names))[number])
        assert isinstance(worth, Surface)
        return worth

    return list(map(further, range(len(refitted(tuple(columns))))))


def _costs(rows: Sequence[SupplierResult]) -> Floats:
    return np.array([row.cost for row in rows])


def _reach_of(row: SupplierResult) -> tuple[float, float]:
    """Return how far the payment may be too high, and too low, from noisy reports of costs."""
    low, high = row.payment_interval or (row.payment, row.payment)
    return max(row.payment - low, 0), max(high - row.payment, 0)


def _most_paid(model: MarketModel) -> Floats:
    """Return what each supplier could be paid under the price cap, whatever the valuation."""
    capacities = model.supply.capacities
    if not model.price_cap:
        return np.where(capacities > 0, np.inf, 0)
    return np.where(capacities > 0, model.price_cap.prices, 0) * capacities


def _untested(
    valuation: SavedValuation, terms: Purchase, columns: Sequence[str], award: Floats
) -> Floats:
    """Return 1 for each winner without whom the purchase is of a kind whose trials all failed."""
    untested, owned = np.zeros(len(columns)), {name for name, x in terms.owned.items() if x}
    for group in valuation.needed:
        bidders = np.isin(columns, group)
        if bidders.sum() == 1 and owned.isdisjoint(group):
            untested[bidders] = award[bidders] > 0
    return untested

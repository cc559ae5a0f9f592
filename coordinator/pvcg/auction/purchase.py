"""What a result says of the purchase as a whole, by the buyer's own terms and tables."""

from collections.abc import Iterator, Mapping

import numpy as np

from pvcg.auction.result import Result, ResultWarning, warning
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.revenue.specs import PiecewiseLinearRevenue, Revenue, TableRevenue
from pvcg_shared.arrays import Floats
from pvcg_shared.costs import Cost, TableCost

_ROUNDING = 1e-9


def add_purchase(
    result: Result, terms: Settings, revenue: Revenue, model: MarketModel, awards: Floats
) -> None:
    result.currency, result.unit = terms.currency, terms.unit
    add_fees(result, terms)
    result.price = _last_value(model, awards)
    if isinstance(revenue, TableRevenue | PiecewiseLinearRevenue) and model.revenue.is_single:
        result.warnings += _against_demand(terms, revenue, model, awards)


def add_fees(result: Result, terms: Settings) -> None:
    for row in result.suppliers:
        row.fee = terms.fees.get(row.name, 0.0)
    result.total_fees = float(sum(terms.fees.values()))


def _last_value(model: MarketModel, awards: Floats) -> float | None:
    """For a single index, of a unit of weight 1. For a sum, the mean over the units bought."""
    if not awards.any():
        return None
    just_short = awards * (1 - _ROUNDING)
    if model.revenue.is_single:
        demand, weights = model.revenue.index
        return float(demand.marginal(np.array([weights @ just_short]))[0])
    return float(model.revenue.gradient(just_short) @ awards / awards.sum())


def _against_demand(
    terms: Settings,
    revenue: TableRevenue | PiecewiseLinearRevenue,
    model: MarketModel,
    awards: Floats,
) -> Iterator[ResultWarning]:
    """A table's unbought steps are a shortage only if there is nothing left to buy."""
    weights, table = model.revenue.weights[0], revenue.curve
    bought = float(weights @ awards)
    worthless = np.flatnonzero(table.marginals <= 0)
    wanted = float(table.quantities[worthless[0] if len(worthless) else -1])
    is_sold_out = bought >= weights @ model.supply.capacities * (1 - _ROUNDING)
    amounts = f"{_amount(bought, terms)} bought, and {_amount(wanted, terms)} wanted"
    if bought < wanted * (1 - _ROUNDING) and (terms.buy or is_sold_out):
        missing = _amount(wanted - bought, terms)
        cause = (
            "No more is on offer" if is_sold_out else "No more is worth its cost within the terms"
        )
        yield warning("demand_unmet", details=f"{missing} short: {amounts}. {cause}.")
    if bought > table.quantities[-1] * (1 + _ROUNDING):
        yield warning(
            "demand_exceeded", details=f"{_amount(bought - wanted, terms)} over: {amounts}."
        )


def _amount(quantity: float, terms: Settings) -> str:
    return f"{quantity:.8g} {terms.unit or ''}".strip()


def warn_of_envelopes(
    result: Result, costs: Mapping[str, Cost], fixed: Mapping[str, float]
) -> None:
    """The convex envelope lies under a supplier's own table, so a payment may too."""
    underpaid = []
    for row in result.suppliers:
        cost = costs.get(row.name)
        if isinstance(cost, TableCost) and cost.convex_envelope and row.quantity:
            written = cost.as_written(row.quantity) + fixed.get(row.name, 0)
            if row.payment < written - _ROUNDING * abs(written):
                underpaid.append((row.name, f"{row.payment:.8g} for a cost of {written:.8g}"))
    if underpaid:
        found = warning("payment_may_be_below_cost", [name for name, _ in underpaid])
        found.message += (
            f" The convex envelope pays {underpaid[0][0]} {underpaid[0][1]} by its own table. "
            "To clear the tables as they stand, use --nonconvex."
        )
        result.warnings.append(found)

"""What a result says of the purchase as a whole, by the buyer's own terms and tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pvcg.auction.result import Result
from pvcg.auction.terms import Purchase, Settings
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.surface import Surface
from pvcg.notices import ResultWarning, warning
from pvcg.revenue.specs import Tabulated, ValuationRevenue
from pvcg.valuation.pilots import advice
from pvcg.valuation.saved import SavedValuation
from pvcg.valuation.tally import Tally
from pvcg.valuation.wording import whole_worth
from pvcg_shared.arrays import Floats
from pvcg_shared.costs import Cost, TableCost

_ROUNDING = 1e-9
_FAR_OVER_COST, _FAIR_MARGIN = 2, 1.5  # times the costs
_MISFITS = ("not_converged", "revenue_not_concave", "revenue_crowded", "suppliers_overlap")


def add_purchase(
    result: Result, terms: Purchase, columns: Sequence[str], model: MarketModel, awards: Floats
) -> None:
    result.currency, result.unit, revenue = terms.currency, terms.unit, terms.revenue
    add_fees(result, terms)
    result.price = _last_value(model, awards)
    if isinstance(revenue, Tabulated) and model.revenue.is_single:
        result.warnings += _against_demand(terms, revenue, model, awards)
    if isinstance(revenue, ValuationRevenue):
        _add_valuation(result, terms, revenue.valuation, columns, model, awards)
        result.warnings += _against_costs(terms, result)


def add_trials(result: Result, tally: Tally) -> None:
    result.trials, result.trials_failed = tally.succeeded, tally.failed
    for row, units in zip(result.suppliers, tally.units.tolist(), strict=True):
        row.trial_units = units
    if misread := tally.score_warnings():  # no model fits such scores, and no more trials help
        result.warnings = misread + [each for each in result.warnings if each.code not in _MISFITS]
    result.warnings += tally.failure_warnings()


def _add_valuation(
    result: Result,
    terms: Settings,
    valuation: SavedValuation,
    columns: Sequence[str],
    model: MarketModel,
    awards: Floats,
) -> None:
    assert isinstance(model.revenue, Surface)
    bought = {row.name: row.quantity for row in result.suppliers if row.quantity}
    names, sold = sorted(bought), awards > 0  # the model has its suppliers in order of name
    result.revenue_interval = _revenue_interval(result.revenue, valuation, terms.owned, bought)
    result.warnings += [each.model_copy() for each in valuation.warnings]
    is_in_vain = not (bought or terms.owned) and model.relaxed().capacities.any()
    if is_in_vain and (whole := whole_worth(valuation)) > 0:
        result.warnings.append(warning("nothing_worth_buying", details=f"{whole:,.4g}."))
    ground, room = model.revenue.ground, (model.step or 0) + _ROUNDING * awards
    is_held = (awards + room > ground.limits) | (awards.sum() + room.max() > ground.most_in_all)
    is_held &= model.supply.capacities > awards + room
    if held := [name for name, each in zip(names, is_held[sold], strict=True) if each]:
        result.warnings.append(warning("valuation_limit", held))
    if valuation.projection:
        owned = np.array([terms.owned.get(name, 0) for name in columns])
        worth = valuation.revenue(columns)
        may_have_missed = not bought and advice.might_pay(worth, model.supply, owned)
        result.warnings = advice.for_auction(result.warnings, valuation, may_have_missed)


def _revenue_interval(
    revenue: float,
    valuation: SavedValuation,
    owned: Mapping[str, float],
    bought: Mapping[str, float],
) -> tuple[float, float]:
    """With owned units, the error in their worth is taken to be part of the error in the whole."""
    together = {name: owned.get(name, 0) + bought.get(name, 0) for name in {*owned, *bought}}
    before, gain = valuation.worth(owned), valuation.worth(together) - valuation.worth(owned)
    low, high = valuation.worth_interval(together) if bought else (before, before)
    scale = revenue / gain if gain else 1.0  # consumers' types multiply it
    return scale * (low - before), scale * (high - before)


def _against_costs(terms: Settings, result: Result) -> Iterator[ResultWarning]:
    """Say what a price cap could save, if there is none and the pay is far over the costs."""
    winners = [row for row in result.suppliers if row.quantity]
    cost, quantity = sum(row.cost for row in winners), sum(row.quantity for row in winners)
    if terms.max_price is not None or not 0 < cost < result.total_payment / _FAR_OVER_COST:
        return
    price = max(_FAIR_MARGIN * cost / quantity, *(row.cost / row.quantity for row in winners))
    saving = sum(max(row.payment - price * row.quantity, 0) for row in winners)
    if saving > result.total_payment / _FAR_OVER_COST**2:
        details = (
            f"They are {terms.shown(result.total_payment)} for costs of {terms.shown(cost)}. "
            f"A max_price of {price:.3g} could have saved about {terms.shown(saving)}."
        )
        yield warning("pay_far_over_cost", details=details)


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
        demand, weights = model.ridges.index
        return float(demand.marginal(np.array([weights @ just_short]))[0])
    return float(model.revenue.gradient(just_short) @ awards / awards.sum())


def _against_demand(
    terms: Settings, revenue: Tabulated, model: MarketModel, awards: Floats
) -> Iterator[ResultWarning]:
    """A table's unbought steps are a shortage only if there is nothing left to buy."""
    weights = model.ridges.weights[0]
    held = float(revenue.ridge(list(terms.owned)).weights @ list(terms.owned.values()))
    wanted = max(revenue.wanted - held, 0)
    bought = float(weights @ awards)
    is_sold_out = bought >= weights @ model.supply.capacities * (1 - _ROUNDING)
    amounts = f"{_amount(bought, terms)} bought, and {_amount(wanted, terms)} wanted"
    if bought < wanted * (1 - _ROUNDING) and (terms.buy or is_sold_out):
        missing = _amount(wanted - bought, terms)
        cause = (
            "No more is on offer" if is_sold_out else "No more is worth its cost within the terms"
        )
        yield warning("demand_unmet", details=f"{missing} short: {amounts}. {cause}.")
    if bought > max(revenue.curve.quantities[-1] - held, 0) * (1 + _ROUNDING):
        excess = _amount(bought - wanted, terms)
        yield warning("demand_exceeded", details=f"{excess} over: {amounts}.")


def _amount(quantity: float, terms: Settings) -> str:
    return f"{quantity:.8g} {terms.unit or ''}".strip()


def warn_of_envelopes(
    result: Result, costs: Mapping[str, Cost], fixed: Mapping[str, float]
) -> None:
    """The convex envelope lies under a supplier's own table, so a payment may too."""
    underpaid = {}
    for row in result.suppliers:
        cost = costs.get(row.name)
        if isinstance(cost, TableCost) and cost.convex_envelope and row.quantity:
            written = cost.as_written(row.quantity) + fixed.get(row.name, 0)
            if row.payment < written - _ROUNDING * abs(written):
                underpaid[row.name] = f"{row.name} {row.payment:.8g} for a cost of {written:.8g}"
    if underpaid:
        example = next(iter(underpaid.values()))
        details = (
            f" The convex envelope pays {example} by its own table. "
            "To clear the tables as they stand, set nonconvex."
        )
        result.warnings.append(warning("payment_may_be_below_cost", list(underpaid), details))

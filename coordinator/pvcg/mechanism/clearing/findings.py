"""Facts about an award that a result reports beside the payments."""

import numpy as np

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solution import Awards
from pvcg.mechanism.clearing.solvers.whole_units import holds_a_step
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Floats

_ROUNDING = 1e-9


def units_sold(model: MarketModel, quantities: Floats) -> Floats:
    """Return each supplier's units, of all the items together."""
    if not (orders := model.orders) or orders.contents is None:
        return quantities
    return orders.by_supplier(quantities * orders.contents.sum(axis=1))


def pivotal(model: MarketModel, awards: Awards) -> list[int]:
    """Return the sellers without whom all the others together could not supply what is bought."""
    if model.price_cap:  # a twin replaces anybody, so nobody is paid all that its units are worth
        return []
    if model.has_items:  # that is judged item by item, from the bids
        return []
    if not model.revenue.is_single:
        others = model.supply.capacities * (1 - np.eye(len(model.costs)))
        if isinstance(model.revenue, RidgeSum):
            worth = RidgeSum(model.revenue.ridges).total
            at_most = worth(others)
        else:  # more can do harm, so the others' best may be their z_i
            worth = model.revenue.total
            at_most = np.maximum(worth(others), awards.revenue - awards.revenue_lost)
        short = at_most < worth(awards.quantities) * (1 - _ROUNDING)
        return list(map(int, np.flatnonzero(short & (awards.quantities > 0))))
    weights = model.ridges.index.weights
    sold = weights * awards.quantities
    spare = weights * (model.supply.capacities - awards.quantities)
    # Summed from both ends, so that one enormous capacity does not swallow the rest.
    before = np.concatenate([[0], np.cumsum(spare)[:-1]])
    after = np.concatenate([np.cumsum(spare[::-1])[-2::-1], [0]])
    is_short = before + after < sold * (1 - _ROUNDING)
    is_missed = awards.revenue_lost > 0  # units past the demand need no replacing
    return list(map(int, np.flatnonzero(is_short & is_missed)))


def between_steps(model: MarketModel) -> list[int]:
    """Return the suppliers that offer something, but no whole number of steps or packs."""
    problem, capacities = model.problem, model.supply.capacities
    has_step = problem.steps > 0
    fits = holds_a_step(problem.lots.minimums, capacities, np.where(has_step, problem.steps, 1))
    has_a_chance = np.bincount(problem.owners, (capacities > 0) & (fits | ~has_step)) > 0
    return list(map(int, np.flatnonzero((problem.sold(capacities) > 0) & ~has_a_chance)))


def marginal_offer(model: MarketModel, awards: Floats) -> float | None:
    """Return the highest marginal cost of any unit that is bought. Fixed costs are not in it."""
    if model.has_items or not awards.any():
        return None
    bought, highest = model.supply.up_to(awards), np.full(len(awards), -np.inf)
    bought = bought.select(bought.start < awards[bought.owner] * (1 - _ROUNDING))
    np.maximum.at(highest, bought.owner, bought.high)
    for supplier, price_list in model.all_lots.price_lists.items():
        if awards[supplier]:
            highest[supplier] = price_list.price(np.array(awards[supplier]))
    return float(highest.max())


def twins_that_sell(model: MarketModel) -> list[int]:
    """Return the suppliers of whom more would have been bought at the highest price."""
    if not (model.price_cap and model.solution):
        return []
    return np.flatnonzero(model.solution.award[len(model.costs) :]).tolist()

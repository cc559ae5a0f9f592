"""A market's supply and demand as two curves over one quantity."""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solvers.merit_order import MeritOrder
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg_shared.arrays import Floats
from pvcg_shared.schema import NO_LIMIT

_POINTS = 800
_SHOWN = 1.6  # times the purchase


class SupplyAndDemand(NamedTuple):
    label: str
    bought: float
    quantities: Floats
    demand: Floats
    supply: Floats  # shorter than `quantities` if everything is sold out before their end
    first_demand: int = 0  # the place from which the demand means something


def shown_end(corners: Floats, *marks: float) -> float:
    """Where a curve ends. One with no end is shown to a little past its corners and these marks."""
    if corners.max() != NO_LIMIT:
        return float(corners.max())
    return _SHOWN * float(max([corners.max(where=corners < NO_LIMIT, initial=0), *marks])) or 1.0


def _shown_capacities(model: MarketModel) -> Floats:
    pairs = zip(model.costs, model.all_lots.minimums, strict=True)
    return np.array([shown_end(curve.quantities, minimum) for curve, minimum in pairs])


def supply_and_demand(model: MarketModel, awards: Floats) -> SupplyAndDemand:
    return (_of_index if model.revenue.is_single else _of_mix)(model, awards)


def _of_index(model: MarketModel, awards: Floats) -> SupplyAndDemand:
    demand, weights = model.ridges.index
    bought, offered = float(weights @ awards), float(weights @ _shown_capacities(model))
    quantities = np.linspace(0, _SHOWN * bought or offered or 1, _POINTS + 1)[1:]
    relaxed = model.relaxed()
    useful, supply = relaxed.select(weights[relaxed.owner] > 0), np.zeros(0)
    if len(useful.owner):
        order = MeritOrder(useful, weights)
        totals = np.concatenate([[0], np.cumsum(order.widths)])
        prices = order.price(np.arange(len(totals)))
        supply = np.interp(quantities[quantities <= totals[-1]], totals, prices)
    label = "Total quantity" if (weights == 1).all() else "Weighted total quantity"
    return SupplyAndDemand(label, bought, quantities, demand.marginal(quantities), supply)


def _of_mix(model: MarketModel, awards: Floats) -> SupplyAndDemand:
    """No one total decides a sum, so this follows the awards as all shrink or grow together."""
    capacities = model.supply.capacities
    mix = awards if awards.any() else _shown_capacities(model) / _SHOWN
    wanted = np.outer(np.linspace(0, _SHOWN, _POINTS + 1), mix if mix.any() else mix + 1)
    points = np.minimum(wanted, capacities)
    growing = np.count_nonzero(np.diff(points.sum(axis=1)) > 0)
    points[growing + 1 :] = points[growing] + wanted[growing + 1 :] - wanted[growing]
    totals = points.sum(axis=1)
    demand = np.diff(model.revenue.total(points)) / np.diff(totals)
    costs = model.relaxed().costs_at(points[: growing + 1]).sum(axis=1)
    supply = np.diff(costs) / np.diff(totals)[:growing]
    label = "Total quantity, in the awarded proportions" if awards.any() else "Total quantity"
    bought, first = float(awards.sum()), 0
    # Under its smallest trial a valuation only fades to zero, which would show as a spike.
    if isinstance(model.revenue, FittedRevenue) and model.revenue.least_total < bought:
        first = int(np.searchsorted(totals, model.revenue.least_total))
    return SupplyAndDemand(label, bought, totals[1:], demand, supply, first)

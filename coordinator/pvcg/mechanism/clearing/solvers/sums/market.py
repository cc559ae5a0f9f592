"""A market whose revenue is a sum of ridges, laid out for the search for its prices.

Each ridge is treated as one more trader, which *buys* its weighted total y_j at a price λ_j. With
the signs of its prices turned, its curve rises like a supplier's, so one routine answers for both.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.merit_order import first_true
from pvcg.mechanism.curves import Curve, Demand, Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg_shared.arrays import Bools, Floats, Ints

_FORBIDDING = 100  # times what a unit could be worth
_HALVINGS = 255  # of a capacity, after which a supplier counts as priced out
# Where a smooth formula is sampled, in shares of the largest total. Points 2% apart leave an
# error of 1e-4, which `Market.sampling_error` then takes out.
_SAMPLES = np.geomspace(1e-24, 2, 2800)


class Response(NamedTuple):
    quantities: Floats
    slopes: Floats  # by the price


def respond(
    curves: Supply, prices: Floats, anchors: Floats, pull: Floats, owners: Ints | None = None
) -> Response:
    """For each row, the q at which marginal(q) + pull·(q − anchor) meets the price."""
    level = prices + pull * anchors
    segment = curves.last_segment(
        lambda at: curves.low[at] + pull * curves.start[at] <= level, owners
    )
    start, end, low = curves.start[segment], curves.end[segment], curves.low[segment]
    slopes = (end - start) / (curves.high[segment] - low + pull * (end - start))
    wanted = start + slopes * (prices - low + pull * (anchors - start))
    return Response(np.clip(wanted, start, end), slopes * ((wanted >= start) & (wanted < end)))


class Market:
    """Holds only the `candidates`, who may sell, and the ridges that they add something to.

    The `*_scale` arrays are rough sizes, which make the search the same in any units.
    """

    def __init__(self, supply: Supply, revenue: RidgeSum) -> None:
        most = _most_sold(supply, revenue)
        self.candidates = np.flatnonzero(most)
        self.supply = supply.within(most)
        self.uncut_supply = supply.within(supply.capacities * (most > 0))
        self.quantity_scale = most[self.candidates]
        totals = revenue.weights @ most
        values = revenue.parts(totals)
        kept = np.flatnonzero(values > 0)
        self._revenue, self._kept = revenue, kept
        self.ridges = [revenue.ridges[j] for j in kept.tolist()]
        self.weights = revenue.weights[np.ix_(kept, self.candidates)]
        self.total_scale = totals[kept]
        self.ridge_price_scale = values[kept] / totals[kept]
        mean_costs = np.abs(supply.cost(most)[self.candidates]) / self.quantity_scale
        self.price_scale = self.ridge_price_scale @ self.weights + mean_costs
        self._curves = list(map(_tabulate, [r.demand for r in self.ridges], self.total_scale))
        self._smooth = [j for j, ridge in enumerate(self.ridges) if not ridge.demand.polyline()]

    @cached_property
    def buyers(self) -> Supply:
        """The ridges' marginal revenues, with their signs turned."""
        return Supply.from_curves([Curve(c.quantities, -c.marginals) for c in self._curves])

    def unit_values(self, ridge_prices: Floats, quantities: Floats) -> Floats:
        """What a unit of each supplier, candidate or not, is worth at each row's optimum."""
        weights = self._revenue.weights
        prices = self._revenue.marginals(quantities @ weights.T)
        prices[:, self._kept] = ridge_prices  # at a corner of φ, only the search can tell
        return prices @ weights

    def sampling_error(self, totals: Floats) -> Floats:
        """By how much each true φ′ exceeds its polyline, for each row of totals."""
        errors = np.zeros(totals.shape)
        for j in self._smooth:
            curve = self._curves[j]
            y = np.maximum(totals[:, j], curve.quantities[1])
            sampled = np.interp(y, curve.quantities, curve.marginals)
            errors[:, j] = self.ridges[j].demand.marginal(y) - sampled
        return errors


def _most_sold(supply: Supply, revenue: RidgeSum) -> Floats:
    """Bounds on the quantities, within a factor of two: nobody sells more than it would alone."""
    present = np.flatnonzero(supply.capacities)
    most = np.zeros(supply.count)
    if not len(present):
        return most
    offers = supply.offering
    capacities, weights = offers.capacities, revenue.weights.T[present]

    def worth_buying(halvings: Ints) -> Bools:
        x = capacities * 0.5 ** (halvings.T + 1)
        value = (revenue.marginals(x[..., None] * weights) * weights).sum(axis=-1)
        return np.asarray(value > offers.marginal(x)).T

    none = np.zeros(len(present), int)
    halvings = first_true(worth_buying, none, none + _HALVINGS, probes=3)
    most[present] = capacities * 0.5**halvings * (halvings < _HALVINGS)
    # The half that is to spare may climb to a forbidding price, which would spoil every scale.
    values = (revenue.marginals(most[:, None] / 2 * revenue.weights.T) * revenue.weights.T).sum(1)
    return np.minimum(most, np.maximum(supply.reach_at_or_below(_FORBIDDING * values), most / 2))


def _tabulate(demand: Demand, largest: float) -> Curve:
    """φ′ as a polyline that reaches past the largest total."""
    if curve := demand.polyline():
        end = curve.quantities[-1]
        beyond = [end, 2 * max(end, largest)]
        return Curve(np.append(curve.quantities, beyond), np.append(curve.marginals, [0, 0]))
    totals = largest * _SAMPLES
    marginals = demand.marginal(totals)
    return Curve(np.append(0, totals), np.append(marginals[0], marginals))

"""A cap on the total quantity, put in terms that the clearings already have.

If all weights are equal, the cap is a point past which the demand refuses at any price. Otherwise
it is one more ridge: a penalty on every unit, given back on those within the cap. Once the penalty
is above the cap's shadow price, no optimum passes the cap, and all are exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvcg.mechanism.curves import Curve, Demand, Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError

ROUNDING = 1e-9  # a total may pass the cap by this share
SEARCH_ERROR = 1e-6  # and the search for a sum's prices may leave it over by this one
_PROHIBITIVE = 1e200  # below every price, and its product with a quantity is still finite
_GROWTH, _TRIES = 4, 60  # a penalty far above the shadow price would cost digits


@dataclass(frozen=True)
class Capped:
    demand: Demand
    limit: float

    def marginal(self, y: Floats, /) -> Floats:
        return np.where(y < self.limit, self.demand.marginal(y), -_PROHIBITIVE)

    def total(self, y: Floats, /) -> Floats:
        excess = np.maximum(y - self.limit * (1 + ROUNDING), 0)
        return np.asarray(self.demand.total(np.minimum(y, self.limit)) - _PROHIBITIVE * excess)

    def polyline(self) -> None:
        return None


def as_index(revenue: RidgeSum, max_total: float | None) -> Ridge | None:
    """Revenue and cap as one ridge, if one price can clear them."""
    if not revenue.is_single:
        return None
    demand, weights = revenue.index
    if max_total is None:
        return revenue.index
    if weights[0] > 0 and (weights == weights[0]).all():
        return Ridge(Capped(demand, max_total * weights[0]), weights)
    return None


def penalised(supply: Supply, revenue: RidgeSum, max_total: float | None) -> Iterator[RidgeSum]:
    """The revenue under ever larger penalties; the caller stops at one that keeps the cap."""
    if max_total is None or supply.capacities.sum() <= max_total:
        yield revenue
        return
    spread = np.minimum(supply.capacities, max_total)
    spread *= max_total / spread.sum()
    mean_value = float(RidgeSum(revenue.ridges).total(spread)) / max_total
    penalty = 2 * (mean_value - min(supply.low.min(), 0)) or 1.0
    for _ in range(_TRIES):
        refund = Ridge(Curve.from_blocks([max_total], [penalty]), np.ones(supply.count))
        yield RidgeSum([*revenue.ridges, refund], revenue.unit_harm + penalty)
        penalty *= _GROWTH
    raise AuctionError(
        "max_total is too small beside the revenue to be cleared exactly; "
        "raise it, or use smaller units"
    )


def is_kept(quantities: Floats, max_total: float | None, within: float = ROUNDING) -> bool:
    """In every row."""
    return max_total is None or bool(quantities.sum(axis=-1).max() <= max_total * (1 + within))


def trimmed(quantities: Floats, max_total: float | None, least: Floats | float = 0) -> Floats:
    """Without what the search's own error leaves over the cap."""
    spare = quantities - least
    if max_total is None or quantities.sum() <= max_total or not spare.any():
        return quantities
    return np.asarray(least + spare * max(1 - (quantities.sum() - max_total) / spare.sum(), 0))

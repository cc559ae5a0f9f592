"""Puts the caps on a purchase in terms that the convex solvers already have.

If all weights are equal, a cap is a point past which the demand refuses at any price. Otherwise it
is one more ridge: a penalty on every unit, given back on those within the cap. Once the penalty is
above the cap's shadow price, no optimum passes the cap, and all are exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvcg.mechanism.clearing.problem import Cap
from pvcg.mechanism.curves import Curve, Demand, Supply
from pvcg.mechanism.ridges import Ridge, RidgeSum
from pvcg_shared.arrays import Bools, Floats
from pvcg_shared.errors import AuctionError

ROUNDING = 1e-9  # a total may pass a cap by this share
SEARCH_ERROR = 1e-6  # and the search for a sum's prices may leave it over by this one
_PROHIBITIVE = 1e200  # below every price, and its product with a quantity is still finite
_GROWTH, _TRIES = 4, 60  # a penalty far above the shadow price would cost digits


@dataclass(frozen=True)
class Capped:
    """A demand that takes nothing beyond a limit, at any price."""

    demand: Demand
    limit: float

    def marginal(self, y: Floats, /) -> Floats:
        return np.where(y < self.limit, self.demand.marginal(y), -_PROHIBITIVE)

    def total(self, y: Floats, /) -> Floats:
        excess = np.maximum(y - self.limit * (1 + ROUNDING), 0)
        return np.asarray(self.demand.total(np.minimum(y, self.limit)) - _PROHIBITIVE * excess)

    def polyline(self) -> None:
        return None


def on_total(caps: Sequence[Cap]) -> float | None:
    """Return the most that the caps allow in all, or None if one of them weighs units unequally."""
    if any(np.ptp(cap.weights) for cap in caps):
        return None
    return min((limit / float(weights[0]) for weights, limit in caps), default=np.inf)


def as_index(revenue: RidgeSum, caps: Sequence[Cap]) -> Ridge | None:
    """Return the revenue and the caps as one ridge, if one price can clear them."""
    if not revenue.is_single or revenue.harm is not None:
        return None
    if not caps:
        return revenue.index
    (demand, weights), most = revenue.index, on_total(caps)
    if most is None or np.ptp(weights) or not weights[0]:
        return None
    return Ridge(Capped(demand, most * weights[0]), weights)


def penalised(supply: Supply, revenue: RidgeSum, caps: Sequence[Cap]) -> Iterator[RidgeSum]:
    """Yield the revenue under ever larger penalties, until the caller finds the caps kept."""
    if not (caps := [cap for cap in caps if cap.weights @ supply.capacities > cap.limit]):
        yield revenue
        return
    penalties = np.array([_first_penalty(supply, revenue, cap) for cap in caps])
    for _ in range(_TRIES):
        pairs = zip(caps, penalties, strict=True)
        refunds = [Ridge(Curve.from_blocks([limit], [each]), w) for (w, limit), each in pairs]
        harm = revenue.unit_harm + penalties @ np.array([cap.weights for cap in caps])
        yield RidgeSum([*revenue.ridges, *refunds], harm)
        penalties = penalties * _GROWTH
    raise AuctionError(
        "max_total or budget is too small beside the revenue to be cleared exactly; "
        "raise it, or use smaller units"
    )


def _first_penalty(supply: Supply, revenue: RidgeSum, cap: Cap) -> float:
    """Return twice what a unit under the cap may gain on average."""
    counted = cap.weights > 0
    weights = np.where(counted, cap.weights, np.inf)
    spread = np.minimum(supply.capacities, cap.limit / weights)
    spread *= cap.limit / (cap.weights @ spread)
    mean_value = float(RidgeSum(revenue.ridges).total(spread)) / cap.limit
    return 2 * (mean_value - float((supply.low / weights[supply.owner]).min(initial=0))) or 1.0


def are_kept(quantities: Floats, caps: Sequence[Cap], within: float = ROUNDING) -> Bools:
    """Mark the rows of quantities that keep every cap."""
    kept = np.ones(quantities.shape[:-1], bool)
    for weights, limit in caps:
        kept &= quantities @ weights <= limit * (1 + within)
    return kept


def trimmed(quantities: Floats, caps: Sequence[Cap], least: Floats | float = 0) -> Floats:
    """Take off each row what a search's own error leaves over a cap."""
    for weights, limit in caps:
        spare = (quantities - least) * (weights > 0)
        excess = np.maximum(quantities @ weights - limit, 0)
        room = np.maximum(spare @ weights, excess)
        quantities = quantities - spare * (excess / np.where(room > 0, room, 1))[..., None]
    return quantities

"""What a fitted revenue says of each supplier, and of itself."""

from math import comb

import numpy as np

from pvcg.mechanism.worth.estimate import Estimate
from pvcg_shared.arrays import Floats, stream

_LATER, _LEAST_LATER = 0.4, 8  # a share, and a count
_EXACT_UP_TO = 12  # suppliers, whose coalitions are all counted
_SAMPLED_COALITIONS = 40_000
_PURCHASE_SHARE = 0.5  # of each capacity, which leaves room to stand in for another
_NEGLIGIBLE = 1e-3  # of the worth
_SCALES = np.geomspace(0.01, 1, 60)
_AS_GOOD, _FLAT_FROM = 0.99, 1 / 3  # of the best worth, and of the capacities
_ABRUPT = 0.3  # the last doubling's share of the worth, over the share of the capacities used


def later_count(predictions: int) -> int:
    """How many of the last predictions a valuation is judged by."""
    return min(max(round(_LATER * predictions), _LEAST_LATER), predictions)


def leave_one_out(revenue: Estimate, capacities: Floats) -> Floats:
    others = capacities * (1 - np.eye(len(capacities)))
    return np.asarray(revenue.total(capacities) - revenue.total(others))


def shapley_by_part(revenue: Estimate, capacities: Floats) -> Floats:
    """A row for each supplier: what its capacity adds, on average over the orders of joining."""
    count = len(capacities)
    if count > _EXACT_UP_TO:
        return _sampled_shapley(revenue, capacities)
    present = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    # The chance that just these others come before a supplier, by their number.
    chances = np.array([1 / (count * comb(count - 1, others)) for others in range(count)] + [0])
    sizes = present.sum(axis=1, keepdims=True)
    signed = np.where(present, chances[sizes - 1], -chances[sizes])
    return np.asarray(signed.T @ revenue.parts(present * capacities))


def _sampled_shapley(revenue: Estimate, capacities: Floats) -> Floats:
    """Each order is also taken backwards, which cancels much of its error."""
    count, rng = len(capacities), stream("orders")
    orders = [rng.permutation(count) for _ in range(_SAMPLED_COALITIONS // (2 * count))]
    added = []
    for places in [*orders, *(count - 1 - order for order in orders)]:
        joined = places < np.arange(count + 1)[:, None]
        added.append(np.diff(revenue.parts(joined * capacities), axis=0)[places])
    return np.asarray(np.mean(added, axis=0))


def replacements(revenue: Estimate, capacities: Floats) -> Floats:
    """The share of what the row's supplier adds that the column's makes good, by selling as many
    more units. Everybody starts at half of its capacity. A row is NaN if its supplier adds nothing.
    """
    purchase, each = _PURCHASE_SHARE * capacities, np.eye(len(capacities))
    whole, shares = float(revenue.total(purchase)), np.full(each.shape, np.nan)
    for absent, without in enumerate(purchase * (1 - each)):
        left = float(revenue.total(without))
        if whole - left > _NEGLIGIBLE * abs(whole):
            stand_ins = np.minimum(without + purchase[absent] * each, capacities)
            shares[absent] = np.clip((revenue.total(stand_ins) - left) / (whole - left), 0, 1)
    np.fill_diagonal(shares, np.nan)
    return shares


def worth_by_size(revenue: Estimate, capacities: Floats) -> tuple[Floats, Floats]:
    """Units from each supplier, or all that it has; and what such a purchase is worth."""
    units = _SCALES * capacities.max()
    return units, revenue.total(np.minimum(units[:, None], capacities))


def flat_from(revenue: Estimate, capacities: Floats) -> float | None:
    """Return the units from each at which worth stops rising, if it does so early and abruptly.

    Every learning curve levels off in the end, but by then its last doubling has added little.
    """
    units, worths = worth_by_size(revenue, capacities)
    enough = float(units[np.argmax(worths >= _AS_GOOD * worths.max())])
    share = np.minimum(enough, capacities).sum() / capacities.sum()
    if worths.max() <= 0 or share > _FLAT_FROM:
        return None
    last_doubling = _AS_GOOD - revenue.total(np.minimum(enough / 2, capacities)) / worths.max()
    return enough if last_doubling >= _ABRUPT * share else None

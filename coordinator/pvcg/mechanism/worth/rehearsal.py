"""Rehearses auctions at guessed costs, to see how much a valuation's error would matter in them.

Each refit in turn is taken for the truth, and judges what the valuation itself buys and pays.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.curves import Supply
from pvcg.mechanism.surface import Surface
from pvcg.mechanism.worth.placing import best_purchases
from pvcg_shared.arrays import Floats

_LARGEST_SELLERS = 10  # whose payments are rehearsed
_JUDGES = 6  # refits whose own best purchases are searched for, which takes the time


class Rehearsal(NamedTuple):
    """The usual errors: of the surplus, as a share of the best; and of the rest, of the worth."""

    surplus_lost: float
    worth_error: float
    payment_error: float


def rehearse(revenue: Surface, refits: Sequence[Surface], markets: list[Supply]) -> Rehearsal:
    """Return the errors over these markets. They are 0 if nothing would be bought in any."""
    awards, judges = _best(markets, revenue), refits[:_JUDGES]
    bests = np.array([_surpluses(markets, each, _best(markets, each)) for each in judges])
    reached = np.array([_surpluses(markets, each, awards) for each in judges])
    bests = np.maximum(bests, reached)
    if not bests.any():
        return Rehearsal(0, 0, 0)
    worth = max(float(revenue.total(awards).mean()), float(bests.mean()))
    everyone = revenue, *refits
    worths = np.array([each.total(awards) for each in everyone])
    rents = _rents(markets, awards, everyone)
    lost = 1 - reached.sum() / bests.sum()
    return Rehearsal(float(lost), _spread(worths) / worth, _spread(rents) / worth)


def _best(markets: list[Supply], revenue: Surface) -> Floats:
    """Return each market's best purchase, which may be none."""
    found = best_purchases(markets, revenue)
    return np.asarray(found * (_surpluses(markets, revenue, found) > 0)[:, None])


def _surpluses(markets: list[Supply], revenue: Surface, purchases: Floats) -> Floats:
    costs = [market.costs_at(row).sum() for market, row in zip(markets, purchases, strict=True)]
    return np.asarray(revenue.total(purchases) - costs)


def _rents(markets: list[Supply], awards: Floats, revenues: Sequence[Surface]) -> Floats:
    """Return the part of each market's bill that depends on the worth, in a row for each revenue.

    The purchases stay those of the first, since near an optimum a small move changes little.
    """
    ranks = np.argsort(np.argsort(-awards, axis=1), axis=1)
    places, sellers = np.nonzero((awards > 0) & (ranks < _LARGEST_SELLERS))
    others = [
        markets[k].select(markets[k].owner != s) for k, s in zip(places, sellers, strict=True)
    ]
    is_rivalled = bool(others) and len(others[0].owner) > 0
    without = _best(others, revenues[0]) if is_rivalled else 0 * awards[places]
    losses = [each.total(awards)[places] - each.total(without) for each in revenues]
    return np.array([np.bincount(places, each, len(markets)) for each in losses])


def _spread(figures: Floats) -> float:
    """Return how far the later rows usually are from the first."""
    return float(np.sqrt(np.mean((figures[1:] - figures[0]) ** 2)))

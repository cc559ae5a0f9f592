"""What a solver gives, and what the payment formula makes of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pvcg_shared.arrays import Floats, Ints

_NUMBERS_AT_ONCE = 2_000_000  # bounds the memory that rows of purchases take


class Changes(NamedTuple):
    """One purchase, given by the places where it differs from the award, and its entries there."""

    places: Ints
    quantities: Floats

    @classmethod
    def between(cls, award: Floats, purchase: Floats) -> Self:
        places = np.flatnonzero(purchase != award)
        return cls(places, purchase[places])


@dataclass(frozen=True)
class Solution:
    """The best purchase, and the best one without each of its winners.

    None of them has more than `gap` less surplus than the best that exists. The search under a
    revenue that is not concave proves no such bound, and leaves the gap at zero.
    """

    award: Floats
    changes: Mapping[int, Changes]  # by winner
    gap: float = 0.0

    @classmethod
    def of(cls, award: Floats, without: Mapping[int, Floats], gap: float = 0.0) -> Self:
        changes = {winner: Changes.between(award, row) for winner, row in without.items()}
        return cls(award, changes, gap)

    def without(self, supplier: int) -> Floats:
        """Return the best purchase without this supplier. For a loser, that is the award."""
        purchase = self.award.copy()
        if changes := self.changes.get(supplier):
            purchase[changes.places] = changes.quantities
        return purchase

    def in_batches(self, suppliers: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of these suppliers at a time, with a row for the purchase without each."""
        at_once = max(_NUMBERS_AT_ONCE // max(len(self.award), 1), 1)
        for first in range(0, len(suppliers), at_once):
            some = suppliers[first : first + at_once]
            yield some, np.array([self.without(supplier) for supplier in some.tolist()])


@dataclass(frozen=True, kw_only=True)
class MeritSolution(Solution):
    """A solution whose purchases without each winner are too many and too long to write out.

    Without a winner, the others add so much weighted quantity as `replaced` says, cheapest first,
    and the last of it costs `prices`. One sort gives all of those, and the payments with them.
    """

    prices: Floats
    replaced: Floats
    payments: Floats
    revenue_lost: Floats
    solve_without: Callable[[int], Floats]

    def without(self, supplier: int) -> Floats:
        return self.solve_without(supplier)


@dataclass(frozen=True)
class Awards:
    """What is really bought and what that is worth, with each supplier's payment and cost.

    `revenue_lost` is the part of a payment that is due to the worth lost without its supplier.
    """

    quantities: Floats
    payments: Floats
    costs: Floats
    revenue_lost: Floats
    revenue: float

    @property
    def surplus(self) -> float:
        return self.revenue - float(self.costs.sum())

"""What may be bought, what it costs and what it is worth: the one statement that every solver,
the payment formula and the checker work from.

A *purchase* is an array with an entry for each *quantity*. Each quantity has an owner, the supplier
who is paid for it. With one good, quantity k is simply supplier k's. With several items, `Orders`
says which quantities belong together. Under a price cap, the purchase has as many entries again,
for the `Twins`, which nobody owns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.lots import Lots, falls
from pvcg.mechanism.curves import Supply
from pvcg.mechanism.ridges import RidgeSum
from pvcg.mechanism.surface import Surface
from pvcg_shared.arrays import Bools, Floats, Ints

REACHED = 1e-9  # an order that is this share short of a discount's threshold has reached it


class Cap(NamedTuple):
    """A weighted total of the quantities, with their twins, may not pass this limit."""

    weights: Floats
    limit: float


class Twins(NamedTuple):
    """Imaginary suppliers that enforce a highest price without making a lie pay.

    Each quantity's twin sells the very same good at the buyer's highest price for it. Its units
    count towards the worth and the caps, but are never bought. Since the twin could take over its
    supplier's award, no payment exceeds that price. A quantity and its twin share one limit, which
    no report can move. An infinite price means that there is no twin.
    """

    prices: Floats
    limits: Floats

    @property
    def unit_costs(self) -> Floats:
        return np.where(np.isfinite(self.prices), self.prices, 0)


class Discount(NamedTuple):
    """Once a supplier's lines reach `threshold` at their own prices, `rate` comes off them all."""

    threshold: float
    rate: float


@dataclass(frozen=True)
class Orders:
    """The terms that span all of a supplier's quantities, and the limit on how many may win.

    A package is a quantity that is sold alone, at a price to which no other term applies.
    """

    owners: Ints  # of each quantity, in rising order
    fixed_costs: Floats  # of each supplier
    discounts: Mapping[int, Sequence[Discount]]
    packages: Bools
    max_winners: int | None = None
    contents: Floats | None = (
        None  # with several items: how much of each is in each quantity's unit
    )

    def by_supplier(self, amounts: Floats) -> Floats:
        """Add up each supplier's own amounts, in each row."""
        totals = np.zeros((*amounts.shape[:-1], len(self.fixed_costs)))
        np.add.at(totals.T, self.owners, amounts.T)
        return totals

    def costs(self, quantities: Floats, own_costs: Floats, own_fixed: Floats) -> Floats:
        """Return each supplier's cost, given what each of its quantities would cost alone, and
        the fixed cost in that. Fixed costs are neither counted nor discounted."""
        lines = self.by_supplier((own_costs - own_fixed * (quantities > 0)) * ~self.packages)
        rates = np.zeros(lines.shape)
        for supplier, discounts in self.discounts.items():
            for threshold, rate in discounts:
                is_reached = lines[..., supplier] >= threshold * (1 - REACHED)
                rates[..., supplier] = np.maximum(rates[..., supplier], rate * is_reached)
        fixed = self.fixed_costs * (self.by_supplier(quantities * ~self.packages) > 0)
        return self.by_supplier(own_costs) - rates * lines + fixed


@dataclass(frozen=True)
class Problem:
    """A market whose costs are all known. Its methods take one purchase, or rows of them."""

    supply: Supply
    revenue: RidgeSum | Surface
    lots: Lots
    step: float | None = None
    caps: Sequence[Cap] = ()
    twins: Twins | None = None
    orders: Orders | None = None
    discounts: bool = False  # whether a marginal cost may fall by more than rounding

    @property
    def suppliers(self) -> int:
        return len(self.orders.fixed_costs) if self.orders else self.supply.count

    @property
    def ridges(self) -> RidgeSum:
        """The revenue, where that is known to be no surface."""
        assert isinstance(self.revenue, RidgeSum)
        return self.revenue

    @cached_property
    def owners(self) -> Ints:
        return self.orders.owners if self.orders else np.arange(self.supply.count)

    @cached_property
    def is_convex(self) -> bool:
        """Whether every cost is just the area under a rising curve."""
        lots = self.lots
        has_lots = lots.bound.any() or lots.price_lists or lots.packs is not None
        return not (has_lots or self.orders or (self.discounts and falls(self.supply).any()))

    @cached_property
    def steps(self) -> Floats:
        """Each quantity is a multiple of this, or divisible where it is zero."""
        steps = np.full(self.supply.count, self.step or 0.0)
        packs = self.lots.packs
        return steps if packs is None else np.where(packs > 0, packs, steps)

    def real(self, purchases: Floats) -> Floats:
        """Return what is really bought, without the twins' units."""
        return purchases[..., : self.supply.count]

    def with_twins(self, purchases: Floats) -> Floats:
        """Return each quantity together with its twin's."""
        real = self.real(purchases)
        return real + purchases[..., self.supply.count :] if self.twins else real

    def sold(self, purchases: Floats) -> Floats:
        """Return each supplier's quantities added up."""
        real = self.real(purchases)
        return self.orders.by_supplier(real) if self.orders else real

    def worth(self, purchases: Floats) -> Floats:
        return self.revenue.total(self.with_twins(purchases))

    def costs(self, purchases: Floats) -> Floats:
        """Return each supplier's cost, followed by each twin's."""
        real = self.real(purchases)
        costs = self.lots.costs(real, self.supply.costs_at(real))
        if self.orders:
            costs = self.orders.costs(real, costs, self.lots.fixed_costs)
        if not self.twins:
            return costs
        of_twins = purchases[..., self.supply.count :] * self.twins.unit_costs
        return np.concatenate([costs, of_twins], axis=-1)

    def surplus(self, purchases: Floats) -> Floats:
        return np.asarray(self.worth(purchases) - self.costs(purchases).sum(axis=-1))

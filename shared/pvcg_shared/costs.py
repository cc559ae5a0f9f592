"""How a supplier describes its own cost. These never travel to a coordinator."""

from bisect import bisect_left, bisect_right
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg_shared import blocks
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError
from pvcg_shared.functions import CostFunction
from pvcg_shared.schema import NO_LIMIT, Noise, NonNegative, Number, Positive, Spec, later
from pvcg_shared.targets import Target, load_target
from pvcg_shared.wire import Capacity

NONCONVEX_NEEDS_EXACT = (
    "nonconvex costs need exact clearing, and so do all_units prices and packs, since an agent's "
    "answers are fitted as rising marginal costs; make a bid or a standing offer of the table, or "
    "state the discount as a fixed_cost"
)


class QuadraticCost(Spec):
    kind: Literal["quadratic"] = "quadratic"
    linear: Number = 0
    quadratic: NonNegative = 0

    def marginal(self, x: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * x


class PowerCost(Spec):
    kind: Literal["power"] = "power"
    scale: NonNegative
    exponent: Annotated[Number, Field(le=20)]

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if self.exponent < 1:
            raise ValueError("exponent must be at least 1, or the marginal cost falls")
        return self

    def marginal(self, x: Floats) -> Floats:
        return self.scale * self.exponent * x ** (self.exponent - 1)


class TableCost(Spec):
    """Each price holds for the units from the quantity before it up to its own.

    With `all_units`, it holds for every unit if the quantity bought lies there, and exactly at a
    break the cheaper price holds. The last tier may then have no length.
    """

    kind: Literal["table"] = "table"
    file: str | None = None
    quantities: list[NonNegative] = Field(default_factory=list)
    marginal_costs: list[Number] = Field(default_factory=list)
    convex_envelope: bool = False
    nonconvex: bool = False
    all_units: bool = False

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if self.nonconvex and self.convex_envelope:
            raise ValueError("give either nonconvex or convex_envelope")
        if self.all_units and self.convex_envelope:
            raise ValueError("give either all_units or convex_envelope")
        if self.file is None:
            blocks.check_columns(self.quantities, self.marginal_costs)
            self.levelled()
        elif self.quantities or self.marginal_costs:
            raise ValueError("give either file, or quantities and marginal_costs")
        return self

    def levelled(self) -> list[float]:
        if self.may_fall:
            ends_at_break = self.all_units and self.quantities[-2:-1] == self.quantities[-1:]
            ends = self.quantities[:-1] if ends_at_break else self.quantities
            blocks.check_ends(ends, blocks.refuse_entry)
            return self.marginal_costs
        return blocks.monotone(
            self.quantities, self.marginal_costs, True, self.convex_envelope, blocks.refuse_entry
        )

    def marginal(self, x: Floats) -> Floats:
        ends, marginals = self._columns
        return np.asarray(marginals.take(ends.searchsorted(x), mode="clip"))

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        return np.array(self.quantities), np.array(self.levelled())

    @property
    def may_fall(self) -> bool:
        return self.nonconvex or self.all_units

    @property
    def breaks(self) -> int:
        """How often its price falls; or, if that holds for all units, how often it changes."""
        changes = zip(self.quantities, pairwise(self.levelled()), strict=False)
        return sum(new != old if self.all_units else new < old for at, (old, new) in changes if at)

    def up_to(self, capacity: float) -> dict[str, list[float]]:
        """Its columns, cut off. A break exactly at the capacity keeps its price."""
        last = (bisect_right if self.all_units else bisect_left)(self.quantities, capacity)
        last = min(last, len(self.quantities) - 1)
        quantities = [*self.quantities[:last], capacity]
        return {"quantities": quantities, "marginal_costs": self.marginal_costs[: last + 1]}

    def as_written(self, quantity: float) -> float:
        """The cost of so much, with no levelling."""
        sizes = np.diff(np.minimum(self.quantities, quantity), prepend=0)
        return float(sizes @ self.marginal_costs)


class PiecewiseLinearCost(Spec):
    kind: Literal["piecewise_linear"] = "piecewise_linear"
    quantities: list[NonNegative]
    marginal_costs: list[Number]

    @model_validator(mode="after")
    def _convex(self) -> Self:
        blocks.check_points(self.quantities, self.marginal_costs, rising=True)
        return self

    def marginal(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self.quantities, self.marginal_costs))

    def up_to(self, capacity: float) -> dict[str, list[float]]:
        """Its columns, cut off."""
        kept, last = bisect_left(self.quantities, capacity), self.marginal(np.array(capacity))
        marginals = [*self.marginal_costs[:kept], float(last)]
        return {"quantities": [*self.quantities[:kept], capacity], "marginal_costs": marginals}


class PythonCost(Spec):
    kind: Literal["python"] = "python"
    target: Target
    directory: str = "."

    @cached_property
    def function(self) -> CostFunction:
        return CostFunction(load_target(self.target, self.directory))

    def marginal(self, x: Floats) -> Floats:
        return self.function.call_and_wait(x)


Cost = Annotated[
    QuadraticCost | PowerCost | TableCost | PiecewiseLinearCost | PythonCost,
    Field(discriminator="kind"),
]


class Offer(Spec):
    """A capacity and a cost. A table's last quantity is the capacity unless one is given."""

    capacity: NonNegative | None = None
    cost: Cost
    fixed_cost: NonNegative = 0
    min_quantity: NonNegative = 0
    pack: Positive | None = later(None, "It sells only multiples of this")
    noise: Noise | None = None

    @model_validator(mode="after")
    def _has_capacity(self) -> Self:
        if not isinstance(self.cost, TableCost | PiecewiseLinearCost):
            if self.capacity is None:
                raise ValueError("capacity is required")
        elif self.cost.quantities and self.limit > self.cost.quantities[-1]:
            raise ValueError(
                "capacity is past the last quantity of the cost; lower it, or give prices up to it"
            )
        return self

    @property
    def is_nonconvex(self) -> bool:
        return bool(self.pack) or (isinstance(self.cost, TableCost) and self.cost.may_fall)

    @property
    def limit(self) -> float:
        if self.capacity is None and isinstance(self.cost, TableCost | PiecewiseLinearCost):
            return self.cost.quantities[-1]
        return self.capacity or 0.0

    @property
    def has_lot(self) -> bool:
        return bool(self.fixed_cost or self.min_quantity)

    @property
    def _lot(self) -> dict[str, float]:
        return {"fixed_cost": self.fixed_cost, "min_quantity": self.min_quantity}

    def stated(self, public_key: str | None = None) -> Capacity:
        return Capacity(capacity=self.limit, public_key=public_key, **self._lot)

    def indivisible(self) -> Self:
        if self.limit >= NO_LIMIT:
            raise InputError("all_or_nothing needs a capacity, since the last price has no end")
        return self.model_copy(update={"min_quantity": max(self.limit, self.min_quantity)})

"""A standing offer: a supplier's whole cost, stated exactly, in place of answers to questions."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg.mechanism.curves import Curve
from pvcg_shared.costs import (
    NONCONVEX_NEEDS_EXACT,
    Cost,
    Offer,
    PiecewiseLinearCost,
    TableCost,
    with_stated,
)
from pvcg_shared.schema import NonNegative, Spec, parse
from pvcg_shared.tables.files import TableFile
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.wire import Capacity

MAX_OFFER_ROWS = 1000


class StandingOffer(Spec):
    """Its last quantity is the capacity."""

    cost: Annotated[TableCost | PiecewiseLinearCost, Field(discriminator="kind")] = Field(
        examples=[{"kind": "table", "quantities": [2, 5], "marginal_costs": [10, 30]}]
    )
    fixed_cost: NonNegative = Field(0, description="Borne if it sells anything")
    min_quantity: NonNegative = Field(0, description="It sells nothing, or this at least")

    @model_validator(mode="after")
    def _is_written_out(self) -> Self:
        if not 0 < len(self.cost.quantities) <= MAX_OFFER_ROWS:
            raise ValueError(f"cost: give 1 to {MAX_OFFER_ROWS:,} quantities, and no file")
        if isinstance(self.cost, TableCost) and self.cost.nonconvex:
            raise ValueError(NONCONVEX_NEEDS_EXACT)
        if self.min_quantity > self.cost.quantities[-1]:
            raise ValueError("min_quantity is past the last quantity")
        return self

    def stated(self) -> Capacity:
        return Capacity(
            capacity=self.cost.quantities[-1],
            fixed_cost=self.fixed_cost,
            min_quantity=self.min_quantity,
        )

    def curve(self) -> Curve:
        if isinstance(self.cost, TableCost):
            return Curve.from_blocks(self.cost.quantities, self.cost.levelled())
        return Curve(np.array(self.cost.quantities), np.array(self.cost.marginal_costs))


def read_offer(file: TableFile, options: FileOptions, lot: dict[str, float]) -> StandingOffer:
    """`lot` has any fixed cost and minimum that were given beside the table."""
    reader = Reader(options, lambda _: file)
    keys = with_stated(reader.costs(file.name), lot, file.name)
    reader.remark_on_units()
    offer = parse(Offer, keys, file.name)
    if "capacity" in keys:
        del keys["capacity"]
        keys["cost"] |= _cut_off(offer.cost, offer.limit)
    return parse(StandingOffer, keys, file.name)


def _cut_off(cost: Cost, capacity: float) -> dict[str, list[float]]:
    assert isinstance(cost, TableCost | PiecewiseLinearCost)
    kept = int(np.searchsorted(cost.quantities, capacity))
    is_block = isinstance(cost, TableCost)
    last = cost.marginal_costs[kept] if is_block else float(cost.marginal(np.array(capacity)))
    quantities, marginals = cost.quantities[:kept], cost.marginal_costs[:kept]
    return {"quantities": [*quantities, capacity], "marginal_costs": [*marginals, last]}

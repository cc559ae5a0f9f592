"""A standing offer: a supplier's whole cost, stated exactly, in place of answers to questions."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg.mechanism.curves import Curve
from pvcg_shared.costs import FileOptions, PiecewiseLinearCost, TableCost
from pvcg_shared.schema import Spec, parse
from pvcg_shared.tables import blocks
from pvcg_shared.tables.sheets import TableFile
from pvcg_shared.wire import Capacity

MAX_OFFER_ROWS = 1000


class StandingOffer(Spec):
    """Its last quantity is the capacity."""

    cost: Annotated[TableCost | PiecewiseLinearCost, Field(discriminator="kind")] = Field(
        examples=[{"kind": "table", "quantities": [2, 5], "marginal_costs": [10, 30]}]
    )

    @model_validator(mode="after")
    def _is_written_out(self) -> Self:
        if not 0 < len(self.cost.quantities) <= MAX_OFFER_ROWS:
            raise ValueError(f"cost: give 1 to {MAX_OFFER_ROWS:,} quantities, and no file")
        return self

    def stated(self) -> Capacity:
        return Capacity(capacity=self.cost.quantities[-1])

    def curve(self) -> Curve:
        if isinstance(self.cost, TableCost):
            return Curve.from_blocks(self.cost.quantities, self.cost.levelled())
        return Curve(np.array(self.cost.quantities), np.array(self.cost.marginal_costs))


def read_offer(file: TableFile, options: FileOptions) -> StandingOffer:
    ends, costs = blocks.read_costs(file, options.convex_envelope)
    cost = {"kind": "table", "quantities": ends, "marginal_costs": costs}
    return parse(StandingOffer, {"cost": cost}, file.name)

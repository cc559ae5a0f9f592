"""Everything that there is to show of one auction or exact clearing, however it was run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from coordinator.auctions.auction import Epoch
from coordinator.auctions.market import Market
from coordinator.auctions.result import Result
from coordinator.mechanism.basis import Basis
from shared.arrays import Floats


class EpochState(Epoch):
    estimate: dict[str, float] = Field(description="The allocation after this epoch")


@dataclass(frozen=True)
class Story:
    """`columns` names the entries of `basis`. An auction under way has no result yet."""

    title: str
    currency: str
    columns: Sequence[str]
    basis: Basis | None
    result: Result | None
    epochs: Sequence[EpochState] = ()

    @classmethod
    def of_clearing(cls, market: Market, result: Result, basis: Basis) -> Self:
        return cls("Exact clearing", market.currency, sorted(market.names), basis, result)

    @property
    def quantities(self) -> dict[str, float]:
        """The awards, or else the newest estimate of them."""
        if self.result:
            return {row.name: row.quantity for row in self.result.suppliers}
        return next((epoch.estimate for epoch in reversed(self.epochs) if epoch.estimate), {})

    def trajectories(self) -> dict[str, list[float]]:
        estimates = [epoch.estimate for epoch in self.epochs if epoch.estimate]
        return {name: [estimate[name] for estimate in estimates] for name in self.columns}

    def reports(self, name: str) -> tuple[Floats, Floats]:
        told = [epoch for epoch in self.epochs if name in epoch.marginal_costs]
        quantities = [x for epoch in told for x in epoch.quantities[name]]
        return np.array(quantities), np.array([y for e in told for y in e.marginal_costs[name]])

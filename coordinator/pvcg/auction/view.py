"""Everything that there is to show of one auction or exact clearing, however it was run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field

from pvcg.auction.epoch import Epoch
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.clearing import ItemsMarket
from pvcg.auction.market import Market
from pvcg.auction.offers import Bid
from pvcg.auction.result import Result
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg_shared.arrays import Floats
from pvcg_shared.costs import Offer, PiecewiseLinearCost, TableCost

_SHOWN_FITS = 12
_PRIVATE_TO_REVENUE = {"target", "token"}
AnyBid = Bid | Offer | ItemsBid


class EpochState(Epoch):
    estimate: dict[str, float] = Field(description="The allocation after this epoch")

    def about(self, names: Sequence[str]) -> "EpochState":
        """Only the estimate, and these suppliers' reports."""
        told = [name for name in names if name in self.marginal_costs]
        return EpochState.model_construct(
            number=self.number,
            estimate=self.estimate,
            quantities={name: self.quantities[name] for name in told},
            marginal_costs={name: self.marginal_costs[name] for name in told},
        )


@dataclass(frozen=True, eq=False)
class AuctionView:
    """`columns` names the entries of `model`. An auction under way has no result yet."""

    title: str
    terms: Settings
    columns: Sequence[str]
    model: MarketModel | None
    result: Result | None
    epochs: Sequence[EpochState] = ()
    given_bids: Mapping[str, AnyBid] = field(default_factory=dict)  # that no epoch holds

    @classmethod
    def of_clearing(
        cls, market: Market | ItemsMarket, result: Result, model: MarketModel, part: str = ""
    ) -> Self:
        """`part` names one of several markets from the same tables."""
        title = ", ".join(filter(None, [market.title, part])) or "Exact clearing"
        return cls(title, market, sorted(market.names), model, result, (), _bids_in(market))

    @property
    def currency(self) -> str:
        return self.terms.currency

    @cached_property
    def bids(self) -> dict[str, AnyBid]:
        """What each supplier stated. An agent has no bid, and nor has a cost formula."""
        bids = dict(self.given_bids)
        for opening in self.epochs[:1]:
            bids |= {**opening.offers, **opening.item_bids}
        return bids

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.columns)}

    @cached_property
    def quantities(self) -> dict[str, float]:
        """The awards, or else the newest estimate of them."""
        if self.result:
            return {row.name: row.quantity for row in self.result.suppliers}
        return next((epoch.estimate for epoch in reversed(self.epochs) if epoch.estimate), {})

    @cached_property
    def fitted(self) -> list[str]:
        """The suppliers that have a curve to show."""
        if not self.model or self.model.has_items:
            return []
        curves = zip(self.columns, self.model.costs, strict=True)
        return [name for name, curve in curves if curve.quantities[-1]]

    @property
    def largest(self) -> list[str]:
        """Those whose curves a page shows."""
        return sorted(self.fitted, key=lambda name: -self.quantities.get(name, 0))[:_SHOWN_FITS]

    def for_report(self) -> Self:
        """No more than a report shows, so it is small, holds no token, and can be pickled."""
        revenue, shown = vars(self.terms)["revenue"], self.largest
        revenue = revenue.model_copy(update=dict.fromkeys(_PRIVATE_TO_REVENUE & set(vars(revenue))))
        terms = self.terms.model_copy(update={"revenue": revenue, "suppliers": []})
        epochs = [epoch.about(shown) for epoch in self.epochs]
        return replace(self, terms=terms, epochs=epochs, given_bids=self.bids)

    def lot(self, name: str) -> tuple[float, float]:
        """A supplier's fixed cost and minimum quantity."""
        if not (self.model and self.model.lots):
            return 0, 0
        place = self.places[name]
        return self.model.lots.fixed_costs[place], self.model.lots.minimums[place]

    def trajectories(self) -> dict[str, list[float]]:
        estimates = [epoch.estimate for epoch in self.epochs if epoch.estimate]
        return {name: [estimate[name] for estimate in estimates] for name in self.columns}

    def reports(self, name: str) -> tuple[Floats, Floats]:
        told = [epoch for epoch in self.epochs if name in epoch.marginal_costs]
        quantities = [x for epoch in told for x in epoch.quantities[name]]
        return np.array(quantities), np.array([y for e in told for y in e.marginal_costs[name]])


def _bids_in(market: Market | ItemsMarket) -> Mapping[str, AnyBid]:
    if isinstance(market, ItemsMarket):
        return market.bids
    tabled = TableCost | PiecewiseLinearCost
    return {each.name: each for each in market.suppliers if isinstance(each.cost, tabled)}

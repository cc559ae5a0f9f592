"""Clears the bids for several items, from a file or at the close of a tender."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from pvcg.auction.as_read import AsRead
from pvcg.auction.checking import check_awards
from pvcg.auction.items.admission import why_not_taken
from pvcg.auction.items.awards import add_items, item_warnings
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.modelling import model_of_bids
from pvcg.auction.purchase import add_fees
from pvcg.auction.result import Result, describe
from pvcg.auction.rules import add_shut_out
from pvcg.auction.terms import Purchase
from pvcg.mechanism.clearing.market_model import MarketModel, clear, solved
from pvcg.mechanism.clearing.solvers.searching import Progress, unseen
from pvcg.mechanism.methods.protocol import Outcome
from pvcg_shared.schema import Name

FORMAT_VERSION = 1


class Bidder(ItemsBid):
    name: Name


class ItemsMarket(Purchase, AsRead):
    """A market file that lists items, with each supplier's bid for them."""

    format_version: int = FORMAT_VERSION
    suppliers: list[Bidder] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_against(self.names)
        for supplier in self.suppliers:
            if problem := why_not_taken(self, supplier):
                raise ValueError(f"supplier {supplier.name!r}: {problem}")
        return self

    @property
    def names(self) -> list[str]:
        return [supplier.name for supplier in self.suppliers]

    @property
    def bids(self) -> dict[str, ItemsBid]:
        return {supplier.name: supplier for supplier in self.suppliers}


def clear_bids(
    terms: Purchase,
    bids: Mapping[str, ItemsBid],
    effort: int = 1,
    on_progress: Progress = unseen,
    excluded: Mapping[str, str] | None = None,
    absent: Mapping[str, str] | None = None,
) -> tuple[Result, MarketModel]:
    """Return the checked result, and the solved model, which has the bidders in order of name."""
    columns = sorted(bids)
    model = solved(model_of_bids(terms, bids), effort, on_progress)
    outcome = Outcome(model, clear(model))
    check_awards(terms, columns, model, outcome.awards)
    result = describe(outcome, columns, terms.names, "exact", excluded or {}, absent or {})
    result.currency, result.unit = terms.currency, terms.unit
    add_fees(result, terms)
    add_items(result, terms, columns, model, outcome.awards.quantities)
    result.warnings += item_warnings(result, bids)
    add_shut_out(result, terms, columns, model, lambda lifted: model_of_bids(lifted, bids))
    return result, model

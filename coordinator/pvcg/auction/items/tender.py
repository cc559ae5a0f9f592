"""An auction of several items, as the coordinator runs it: one epoch of bids, and no questions."""

from collections.abc import Mapping

from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.items.clearing import clear_bids
from pvcg.auction.machine import Auction
from pvcg.auction.result import Result
from pvcg.auction.terms import Terms
from pvcg.mechanism.clearing.market_model import MarketModel


class ItemsAuction(Auction):
    @property
    def planned_epochs(self) -> int:
        return 0

    def ask(self) -> Epoch | None:
        return None if self.told else Epoch(number=0)

    def finish(self, intervals: bool = True, effort: int = 1) -> tuple[Result, MarketModel]:
        result, model = clear_bids(
            self.terms, self._bids, effort, excluded=self.excluded, absent=self.absent
        )
        result.seed = self.terms.seed
        return result, model

    def curves(self, model: MarketModel) -> Curves:
        return Curves.of_bids(self._bids, model.solution)

    def _open(self, opening: Epoch) -> None:
        self.columns, self._bids = sorted(opening.item_bids), opening.item_bids


def new_auction(terms: Terms, types: Mapping[str, float | None] | None = None) -> Auction:
    """Return the state machine that suits these terms."""
    return (ItemsAuction if terms.items else Auction)(terms, types)

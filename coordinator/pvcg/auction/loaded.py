"""Clears a market that was loaded from files, whether it is for one good or for several items."""

from pvcg.auction.exact import clear_market, quantities_without
from pvcg.auction.items.awards import items_without
from pvcg.auction.items.clearing import ItemsMarket, clear_bids
from pvcg.auction.market import AnyMarket
from pvcg.auction.result import Result
from pvcg.mechanism.clearing.market_model import MarketModel
from pvcg.mechanism.clearing.solvers.searching import Progress, unseen
from pvcg_shared.errors import NotFoundError
from pvcg_shared.schema import suggestion


def clear_loaded(
    market: AnyMarket, effort: int = 1, on_progress: Progress = unseen, intervals: bool = True
) -> tuple[Result, MarketModel]:
    if not isinstance(market, ItemsMarket):
        return clear_market(market, effort=effort, intervals=intervals)
    result, model = clear_bids(market, market.bids, effort, on_progress)
    market.add_reading(result)
    return result, model


def purchase_without(
    market: AnyMarket, model: MarketModel, absent: str
) -> dict[str, float] | dict[str, dict[str, float]]:
    """Return what each supplier would sell if this one were absent: by item, if there are any."""
    columns = sorted(market.names)
    if not isinstance(market, ItemsMarket):
        return quantities_without(model, columns, market.names, absent)
    if absent not in columns:
        raise NotFoundError(f"{absent!r} is not a supplier{suggestion(absent, columns)}")
    found = items_without(market, columns, model, absent)
    return {name: found[name] for name in market.names}

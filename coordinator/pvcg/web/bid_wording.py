"""Puts bids, and the reasons why they lose, into a buyer's and a supplier's words."""

from collections.abc import Iterator, Sequence

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.offers import Bid
from pvcg.auction.view import AuctionView
from pvcg.web import amounts
from pvcg.web.amounts import stated_price, stated_quantity
from pvcg_shared.costs import Offer, TableCost
from pvcg_shared.schema import NO_LIMIT

_MOST_TIERS = 6  # of one line; a longer list is given by its range
_RULES = {
    "max_winners": "the limit on the number of winners",
    "max_share": "the limit on one supplier's share",
    "handicaps": "the handicaps",
}


def line_in_words(line: Bid | Offer, decimals: int, in_full: bool = False) -> list[str]:
    """Return a phrase for each price of a line, and for each of its conditions."""
    cost = line.cost
    if isinstance(cost, TableCost) and (in_full or len(cost.quantities) <= _MOST_TIERS):
        phrases = list(_tiers(cost, line.limit, decimals))
    else:
        phrases = [_price_range(vars(cost)["marginal_costs"], decimals)]
    conditions = {
        "at most {}": line.limit if line.limit < NO_LIMIT else 0,
        "at least {}": line.min_quantity,
        "in packs of {}": line.pack,
    }
    phrases += [words.format(stated_quantity(q)) for words, q in conditions.items() if q]
    if line.fixed_cost:
        phrases.append(f"fixed cost {stated_price(line.fixed_cost, decimals)}")
    return phrases


def _tiers(cost: TableCost, limit: float, decimals: int) -> Iterator[str]:
    yield f"{stated_price(cost.marginal_costs[0], decimals)} each"
    for start, price in zip(cost.quantities, cost.marginal_costs[1:], strict=False):
        each, units = stated_price(price, decimals), stated_quantity(start)
        if cost.all_units and start <= limit:
            yield f"{each} for all, from {units}"
        elif start < limit:
            yield f"{each} for those beyond {units}"


def _price_range(prices: Sequence[float], decimals: int) -> str:
    ends = (amounts.price(price, decimals) for price in (min(prices), max(prices)))
    return " to ".join(dict.fromkeys(ends)) + " each"


def offer_in_words(view: AuctionView, name: str) -> list[str]:
    """Describe what a supplier of one good asked: its bid, or else the curve that stood for it."""
    decimals = view.terms.currency_decimals
    if isinstance(bid := view.bids.get(name), Bid | Offer):
        return line_in_words(bid, decimals)
    if not (view.model and name in view.places):
        return []
    curve = view.model.costs[view.places[name]]
    if not (most := float(curve.quantities[-1])):
        return ["nothing on offer"]
    limit = [f"at most {amounts.quantity(most)}"] if most < NO_LIMIT else []
    return [_price_range(curve.marginals.tolist(), decimals), *limit]


def order_in_words(bid: ItemsBid, decimals: int) -> Iterator[str]:
    """Give a phrase for each term that holds for the whole order, apart from packages."""
    if bid.capacity is not None:
        yield f"at most {stated_quantity(bid.capacity)} units in all"
    if bid.fixed_cost:
        yield f"fixed cost {stated_price(bid.fixed_cost, decimals)}"
    for each in bid.discounts:
        yield f"{percent(each.rate)}% off from {stated_price(each.threshold, decimals)}"


def packages_in_words(bid: ItemsBid, decimals: int) -> Iterator[str]:
    for package in bid.packages:
        contents = [f"{name} × {stated_quantity(q)}" for name, q in package.items.items()]
        yield f"{stated_price(package.price, decimals)} for {', '.join(contents)}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}"


def why_lost(shut_out_by: Sequence[str], to_supplier: bool = False) -> str:
    """Give a loser's reason. Each rule that is named would have let it win, if lifted alone."""
    if shut_out_by:
        rules = ", or without ".join(_RULES[rule] for rule in shut_out_by)
        if to_supplier:
            return f"The buyer's rules shut you out: you would have won without {rules}."
        return f"Your rules shut it out: it would have won without {rules}."
    if to_supplier:
        return "Within the buyer's terms, other offers suited it better, or yours cost too much."
    return "At its prices and terms, it would not improve the purchase."

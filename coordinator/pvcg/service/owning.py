"""What earlier auctions have bought, so that a later one pays only for what more would add."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pvcg.auction.terms import Terms
from pvcg.revenue.specs import ValuationRevenue
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg_shared.schema import listed


class EarlierPurchases(NamedTuple):
    quantities: dict[str, float]
    remarks: list[str]


def owned_after(before: Mapping[str, float], awards: Iterable[Row]) -> dict[str, float]:
    """Add what arrived of each award, or all of it while no delivery is recorded."""
    owned = defaultdict(float, before)
    for award in awards:
        arrived = award.quantity if award.delivered is None else award.delivered
        owned[award.name] += min(arrived, award.quantity)
    return {name: quantity for name, quantity in sorted(owned.items()) if quantity}


def valuation_key(terms: Terms) -> str | None:
    """Give a digest by which the terms' valuation is known again, whatever release saved it."""
    if not isinstance(terms.revenue, ValuationRevenue):
        return None
    figures = [[each.predicted, each.measured] for each in terms.revenue.valuation.predictions]
    return hashlib.sha256(json.dumps(figures).encode()).hexdigest()


def overlooked_purchases(resources: Resources, terms: Terms) -> EarlierPurchases:
    """Give what was bought on these terms' valuation before, if they say that nothing is owned."""
    key = None if terms.owned else valuation_key(terms)
    awards = resources.awards.on_valuation(key) if key else []
    if not (bought := owned_after({}, awards)):
        return EarlierPurchases({}, [])
    auctions = listed(list(dict.fromkeys(award.auction_id for award in awards)))
    amounts = listed([f"{quantity:,.10g} from {name}" for name, quantity in bought.items()])
    remark = (
        f"You have bought on this valuation before, in auction {auctions}: {amounts}. These terms "
        "count nothing as owned, so you would pay for that worth a second time."
    )
    return EarlierPurchases(bought, [remark])

"""Small markets solved in exact fractions, from the meaning of a bid's keys alone."""

import math
from fractions import Fraction
from itertools import pairwise, product


def exact(number):
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


def _segments(cost):
    """Each as (start, end, the price at its start, the price at its end)."""
    ends, prices = ([*map(exact, cost[key])] for key in ("quantities", "marginal_costs"))
    if cost["kind"] == "table":
        return [(a, b, p, p) for (a, b), p in zip(pairwise([0, *ends]), prices, strict=True)]
    points = pairwise(zip(ends, prices, strict=True))
    return [(a, b, p, q) for (a, p), (b, q) in points if b > a]


def cost_of(bid, quantity):
    """None if the bid does not allow this quantity."""
    if not quantity:
        return Fraction(0)
    segments = _segments(bid["cost"])
    if not segments or not exact(bid.get("min_quantity", 0)) <= quantity <= segments[-1][1]:
        return None
    if bid.get("pack") and quantity % exact(bid["pack"]):
        return None
    if bid["cost"].get("all_units"):
        total = quantity * min(price for a, b, price, _ in segments if a <= quantity <= b)
    else:
        parts = ((min(quantity, b) - a, p, (q - p) / (b - a)) for a, b, p, q in segments)
        total = sum(x * (p + slope * x / 2) for x, p, slope in parts if x > 0)
    return total + exact(bid.get("fixed_cost", 0))


def _corners(bid, prices):
    """With the quantities at which a slope passes any of these prices."""
    found = {Fraction(0), exact(bid.get("min_quantity", 0))}
    for a, b, p, q in _segments(bid["cost"]):
        found |= {b, *(a + (b - a) * (price - p) / (q - p) for price in prices if p < price < q)}
    return found


def _purchases(market):
    """If one bid at most slopes, some best purchase has all at a corner but one, who fills up."""
    bids, buy = market["suppliers"], exact(market["buy"])
    if step := exact(market.get("quantity_step", 0)):
        yield from product([step * k for k in range(math.floor(buy / step) + 1)], repeat=len(bids))
        return
    prices = {exact(price) for bid in bids for price in bid["cost"]["marginal_costs"]}
    for corners in product(*(_corners(bid, {*prices, exact(market["max_price"])}) for bid in bids)):
        yield corners
        for k, own in enumerate(corners):
            yield (*corners[:k], max(buy - sum(corners) + own, 0), *corners[k + 1 :])


def best_surpluses(market):
    """The best with everybody, and the best without each, for `buy` at `max_price`."""
    bids, price, buy = market["suppliers"], exact(market["max_price"]), exact(market["buy"])
    best, known = [Fraction(0)] * (len(bids) + 1), [{} for _ in bids]
    for purchase in _purchases(market):
        if sum(purchase) > buy:
            continue
        for bid, costs, quantity in zip(bids, known, purchase, strict=True):
            if quantity not in costs:
                costs[quantity] = cost_of(bid, quantity)
        costs = [own[quantity] for own, quantity in zip(known, purchase, strict=True)]
        if None not in costs:
            surplus = price * sum(purchase) - sum(costs)
            for k, quantity in enumerate([*purchase, 0]):
                best[k] = best[k] if quantity else max(best[k], surplus)
    return best[-1], best[:-1]

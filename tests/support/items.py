"""Small auctions of several items, and their optima by trying every whole purchase."""

from itertools import product

import numpy as np

from tests.support.fractions import cost_of, exact


def line(ends, prices, **more):
    shape = {key: more.pop(key) for key in ("all_units", "nonconvex") if key in more}
    return {
        "cost": {"kind": "table", "quantities": ends, "marginal_costs": prices, **shape},
        **more,
    }


def item(name, buy, max_price, **more):
    return {"name": name, "buy": buy, "max_price": max_price, **more}


def random_line(rng):
    ends = np.cumsum(rng.integers(1, 4, rng.integers(1, 3))).tolist()
    shape = {str(rng.choice(["all_units", "nonconvex"])): True}
    lot = {
        "fixed_cost": int(rng.choice([0, 0, 0, 3])),
        "min_quantity": int(rng.choice([0, 0, 1, ends[0]])),
    }
    pack = {"pack": 2} if rng.random() < 0.2 else {}
    return line(ends, rng.integers(-1, 12, len(ends)).tolist(), **shape, **lot, **pack)


def random_bid(rng, names):
    offered = [name for name in names if rng.random() < 0.8] or names[:1]
    bid = {"items": {name: random_line(rng) for name in offered}}
    if rng.random() < 0.5:
        bid["capacity"] = int(rng.integers(0, 7))
    if rng.random() < 0.5:
        bid["fixed_cost"] = int(rng.integers(1, 9))
    if rng.random() < 0.5:
        rates = rng.choice([0.1, 0.25, 0.5], 2).tolist()
        bid["discounts"] = [{"from": int(rng.integers(0, 30)), "rate": rate} for rate in rates]
    if rng.random() < 0.4:
        contents = [{name: int(rng.integers(1, 4)) for name in names[k:]} for k in range(2)]
        bid["packages"] = [{"items": each, "price": int(rng.integers(3, 35))} for each in contents]
    return bid


def random_market(seed):
    """Every feature is mixed in, and all figures are whole, so that ties are common."""
    rng, names = np.random.default_rng(seed), ["flour", "salt"]
    market = {
        "items": [item(name, int(rng.integers(2, 6)), int(rng.integers(6, 14))) for name in names],
        "suppliers": [{"name": f"s{k}", **random_bid(rng, names)} for k in range(3)],
        "quantity_step": 1,
    }
    rules = {
        "max_winners": int(rng.integers(1, 3)),
        "max_share": float(rng.choice([0.4, 0.6, 0.75])),
        "handicaps": {"s0": int(rng.integers(0, 4)), "s1": {"salt": int(rng.integers(0, 15))}},
    }
    return market | {rule: value for rule, value in rules.items() if rng.random() < 0.4}


def order_cost(bid, quantities):
    """The least that this supplier asks for just these quantities, or None if it offers no such."""
    sold = {name: exact(quantity) for name, quantity in quantities.items() if quantity}
    if not sold:
        return 0
    if sum(sold.values()) > exact(bid.get("capacity", 1e30)):
        return None
    ways = [exact(p["price"]) for p in bid.get("packages", []) if p["items"] == sold]
    lines = bid.get("items", {})
    costs = [cost_of(lines[name], q) if name in lines else None for name, q in sold.items()]
    if None not in costs:
        charges = sum(exact(lines[name].get("fixed_cost", 0)) for name in sold)
        listed = sum(costs) - charges
        rates = [exact(d["rate"]) for d in bid.get("discounts", []) if listed >= exact(d["from"])]
        ways.append(
            listed * (1 - max(rates, default=0)) + charges + exact(bid.get("fixed_cost", 0))
        )
    return min(ways, default=None)


def _options(market, bid):
    """Each order that this supplier could get, with what it adds to the surplus."""
    items, handicap = market["items"], market.get("handicaps", {}).get(bid["name"], 0)
    whole = sum(each["buy"] * each["max_price"] for each in items)
    for amounts in product(*(range(each["buy"] + 1) for each in items)):
        quantities = {each["name"]: q for each, q in zip(items, amounts, strict=True)}
        worth = sum(each["max_price"] * quantities[each["name"]] for each in items)
        less = handicap if isinstance(handicap, dict) else dict.fromkeys(quantities, handicap)
        cost = order_cost(bid, quantities)
        if cost is not None and worth <= exact(market.get("max_share", 1)) * whole:
            yield amounts, worth - sum(quantities[name] * less[name] for name in less) - cost


def best_surpluses(market):
    """The best with everybody, and the best without each."""
    wanted, count = [each["buy"] for each in market["items"]], len(market["suppliers"])
    best = [0] * (count + 1)
    for orders in product(*(list(_options(market, bid)) for bid in market["suppliers"])):
        wins = [any(amounts) for amounts, _ in orders]
        totals = map(sum, zip(*(amounts for amounts, _ in orders), strict=True))
        fits = all(total <= most for total, most in zip(totals, wanted, strict=True))
        if fits and sum(wins) <= market.get("max_winners", count):
            surplus = sum(gain for _, gain in orders)
            best = [
                b if won else max(b, surplus) for b, won in zip(best, [*wins, False], strict=True)
            ]
    return float(best[-1]), [float(each) for each in best[:-1]]

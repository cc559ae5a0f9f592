import json
from itertools import product

import numpy as np

from pvcg.lab.markets import paper_market

NAMES = [f"s{k}" for k in range(1, 11)]
# The closed form of the paper's market, to the digits that are usually quoted.
QUANTITIES = [1, 2, 3, 4, 4.6051, 3.8376, 3.2894, 2.8782, 2.5584, 2.3026]
PAYMENTS = [46.35, 93.30, 140.87, 189.09, 219.03, 181.47, 154.91, 135.15, 119.86, 107.68]


def small_market(**changes):
    revenue = {"kind": "power", "scale": 100, "exponent": 0.5}
    suppliers = paper_market()["suppliers"][3:7]
    return {"noise": 0.1, "revenue": revenue, "suppliers": suppliers} | changes


def blocks(name, ends, costs):
    return {"name": name, "cost": {"kind": "table", "quantities": ends, "marginal_costs": costs}}


def demand(ends, values):
    return {"kind": "table", "quantities": ends, "marginal_values": values}


def correlated_prior(names, types=(0.2, 0.4), agreement=0.8):
    """Each consumer's type follows a hidden coin with this probability."""
    profiles = []
    for profile in product(types, repeat=len(names)):
        high = profile.count(types[1])
        chances = [p**high * (1 - p) ** (len(names) - high) for p in (agreement, 1 - agreement)]
        profiles.append({"types": list(profile), "probability": sum(chances) / 2})
    return {"names": list(names), "profiles": profiles}


def random_sum(seed, solvable=False, most_suppliers=9):
    """Every kind of cost and part. Unless `solvable` by CVXPY, with ties and wild scales too."""
    rng = np.random.default_rng(seed)
    names = [f"s{k}" for k in range(rng.integers(1 + solvable, most_suppliers + 1))]

    def number(low, high):
        if solvable:
            return float(rng.uniform(low, high))
        return float(rng.choice([round(rng.uniform(low, high)) or 1, 10 ** rng.uniform(-4, 4)]))

    def rising(count, low, high):
        return np.cumsum([number(low, high) for _ in range(count)]).tolist()

    def cost():
        shift = rng.choice([0, 0, 0, 2])
        kinds = [
            {"kind": "quadratic", "linear": number(0, 4) - shift, "quadratic": number(0.1, 1)},
            {"kind": "quadratic", "linear": number(0.5, 4) * rng.choice([0, 1, 1]), "quadratic": 0},
            {"kind": "power", "scale": number(0.3, 2), "exponent": rng.choice([1.5, 2, 3])},
            blocks("", rising(3, 1, 3), (np.array(rising(3, 0.5, 3)) - shift).tolist())["cost"],
        ]
        chosen = kinds[rng.integers(len(kinds))]
        return {"cost": chosen} | ({} if chosen["kind"] == "table" else {"capacity": number(2, 9)})

    def part():
        kinds = [
            {"kind": "power", "scale": number(3, 20), "exponent": rng.choice([0.25, 0.5, 1])},
            {"kind": "log", "scale": number(5, 40), "offset": number(1, 5)},
            {"kind": "saturating", "scale": number(10, 60), "size": number(2, 9)},
            demand(rising(3, 1, 5), rising(3, 0.5, 3)[::-1]),
        ]
        weights = {name: number(0.2, 2) * rng.choice([0, 1, 1]) for name in names}
        return kinds[rng.integers(len(kinds))] | {"weights": weights}

    revenue = {"kind": "sum", "parts": [part() for _ in range(rng.integers(2, 6))]}
    market = {"revenue": revenue, "suppliers": [{"name": name, **cost()} for name in names]}
    return json.loads(json.dumps(market, default=float))


def price_list(name, breaks, prices, **more):
    cost = {"kind": "table", "quantities": breaks, "marginal_costs": prices, "all_units": True}
    return {"name": name, "cost": cost, **more}


def tied_lots(seed, count, prices, decimals=2):
    """Indivisible bids at a few prices, of which about 40% is wanted."""
    rng = np.random.default_rng(seed)
    sizes = np.round(rng.uniform(2, 30, count) * 10**decimals, decimals).tolist()
    bids = [
        blocks(f"s{k:03}", [size], [float(rng.choice(prices))]) | {"min_quantity": size}
        for k, size in enumerate(sizes)
    ]
    return {"suppliers": bids, "buy": float(round(0.4 * sum(sizes))), "max_price": 260}

from itertools import product

from coordinator.lab.markets import paper_market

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

"""Auctions of several items, against n + 1 plain integer programmes solved by SciPy's HiGHS."""

import time
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

from benchmarks import runs
from pvcg import clear
from pvcg.lab.markets import column

Market = dict[str, Any]
SIZES = (10, 20), (20, 40), (40, 100)
OFFERED = 0.5  # of the items, by each supplier


def market(suppliers: int, items: int, seed: int) -> Market:
    """Each line has one all-units price break. Each supplier has a capacity for a fraction of what
    it offers, a delivery charge, and an order discount."""
    rng = np.random.default_rng(seed)
    wanted, usual = rng.integers(20, 200, items), rng.uniform(5, 50, items)
    bids = []
    for k in range(suppliers):
        level, lines = rng.uniform(0.9, 1.1), {}
        for j in np.flatnonzero(rng.random(items) < OFFERED):
            price = usual[j] * level * rng.uniform(0.7, 1.3)
            ends = [round(wanted[j] * share) for share in (rng.uniform(0.3, 0.7), 1)]
            prices = [round(price * factor, 2) for factor in (1, 0.95)]
            cost = {
                "kind": "table",
                "quantities": ends,
                "marginal_costs": prices,
                "all_units": True,
            }
            lines[f"i{j:03}"] = {"cost": cost}
        capacity = round(wanted.sum() / suppliers * rng.uniform(1.5, 5))
        full = capacity * float(usual.mean())
        bids.append(
            {
                "name": f"s{k:02}",
                "items": lines,
                "capacity": capacity,
                "fixed_cost": round(rng.uniform(50, 300)),
                "discounts": [{"from": round(full * rng.uniform(0.1, 0.4)), "rate": 0.03}],
            }
        )
    listed = [
        {"name": f"i{j:03}", "buy": int(wanted[j]), "max_price": round(1.6 * float(usual[j]), 2)}
        for j in range(items)
    ]
    return {"items": listed, "suppliers": bids}


def plain_surplus(terms: Market, absent: int | None) -> tuple[float, list[bool]]:
    """The textbook form: an amount and a switch for each tier, and a sum and a switch for each
    discount. Returns the best surplus, and who wins."""
    costs: list[float] = []
    uppers: list[float] = []
    integers: list[bool] = []
    rows: list[tuple[dict[int, float], float, float]] = []

    def new(cost: float, upper: float, is_integer: bool = False) -> int:
        costs.append(cost), uppers.append(upper), integers.append(is_integer)
        return len(costs) - 1

    worth = {each["name"]: each["max_price"] for each in terms["items"]}
    by_item: dict[str, dict[int, float]] = {name: {} for name in worth}
    amounts_of: list[list[int]] = []
    for k, bid in enumerate(terms["suppliers"]):
        amounts_of.append(amounts := [])
        if k == absent:
            continue
        wins, listed, most = new(bid["fixed_cost"], 1, True), {}, 0.0
        for name, line in bid["items"].items():
            ends, prices, switches = line["cost"]["quantities"], line["cost"]["marginal_costs"], {}
            for start, end, price in zip([0, *ends], ends, prices, strict=False):
                amount, switch = new(-worth[name], end), new(0, 1, True)
                rows += [
                    ({amount: 1, switch: -end}, -np.inf, 0),
                    ({amount: 1, switch: -start}, 0, np.inf),
                ]
                switches[switch], listed[amount], by_item[name][amount] = 1, price, 1
                amounts.append(amount)
            rows.append((switches | {wins: -1}, -np.inf, 0))
            most += ends[-1] * prices[0]
        rows.append((dict.fromkeys(amounts, 1) | {wins: -bid["capacity"]}, -np.inf, 0))
        levels = {}
        for discount in [{"from": 0, "rate": 0}, *bid["discounts"]]:
            spent, switch = new(1 - discount["rate"], most), new(0, 1, True)
            rows += [
                ({spent: 1, switch: -most}, -np.inf, 0),
                ({spent: 1, switch: -discount["from"]}, 0, np.inf),
            ]
            listed[spent], levels[switch] = -1, 1
        rows += [(listed, 0, 0), (levels | {wins: -1}, 0, 0)]
    rows += [(by_item[each["name"]], -np.inf, each["buy"]) for each in terms["items"]]
    matrix = dok_array((len(rows), len(costs)))
    for place, (row, _, _) in enumerate(rows):
        matrix[place, list(row)] = list(row.values())
    limits = LinearConstraint(matrix.tocsr(), *np.array([row[1:] for row in rows]).T)
    found = milp(
        costs,
        constraints=limits,
        integrality=integers,
        bounds=Bounds(0, uppers),
        options={"mip_rel_gap": 0},
    )
    return -found.fun, [found.x[amounts].sum() > 1e-6 for amounts in amounts_of]


def compare(suppliers: int, items: int, seed: int, sample: int) -> None:
    """Only a sample of the plain programmes is timed, and those of losers are not counted."""
    terms, began = market(suppliers, items, seed), time.process_time()
    result = clear(terms)
    ours, began = time.process_time() - began, time.process_time()
    best, wins = plain_surplus(terms, None)
    first, winners = time.process_time() - began, np.flatnonzero(wins)
    chosen = np.random.default_rng(seed).permutation(winners)[:sample]
    gains = np.array([best - plain_surplus(terms, k)[0] for k in chosen])
    theirs = first + (time.process_time() - began - first) / len(chosen) * len(winners)
    apart = np.abs(gains - column(result, "utility")[chosen]).max()
    sizes, gap = f"{suppliers} × {items}", f"{result.optimality_gap:.2g}"
    runs.row(
        [
            sizes,
            len(winners),
            f"{ours:.1f}",
            f"{theirs:.1f}",
            f"{theirs / ours:.1f}",
            f"{apart:.0e}",
            gap,
        ]
    )


def main() -> None:
    flags = runs.parser(__doc__, seeds=1)
    flags.add_argument("--sample", type=int, default=100, help="plain programmes to time")
    given = flags.parse_args()
    runs.heading("size", "winners", "CPU seconds", "plain", "times as fast", "apart", "gap")
    for suppliers, items in SIZES:
        for seed in range(given.seeds):
            compare(suppliers, items, seed, given.sample)


if __name__ == "__main__":
    main()

"""Whether this tree reads random tables of ordinary kinds as an earlier one does.

Unpack the earlier release first: mkdir old && git archive 57eee88 | tar -x -C old
Each tree reads all the tables in a process of its own. The markets that they give are compared.
"""

import csv
import json
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import xlsxwriter

from benchmarks import runs

_READ = """
import json, sys
from pvcg.auction.market import load_markets
from pvcg_shared.errors import InputError
KEYS = {"suppliers", "revenue", "currency", "unit"}
for line in sys.stdin:
    try:
        markets = load_markets(json.loads(line))
        found = {k: m.model_dump(include=KEYS, exclude_defaults=True) for k, m in markets.items()}
    except InputError as error:
        found = str(error)
    print(json.dumps(found))
"""
_NAMES = ["Alder", "Birch & Co", "Cedar Ltd", "Damson", "Élan", "Fir (UK)", "Gum, Inc.", "Hazel 2"]
_DESCRIBING = {
    "Description": ["Hex bolt", "Grade A", "As drawn", ""],
    "Notes": ["", "", "called back", "by email"],
    "Lead time (days)": [5, 10, 21],
    "Phone": ["555 0101", "555 0102"],
    "Status": ["Active", "Open"],
    "Currency": ["EUR"],
    "Discount %": [0, ""],
    "Submitted": ["2026-01-05"],
}


def price(draw):
    return round(draw.uniform(1, 99), draw.choice([0, 1, 2]))


def blocks(draw, names):
    amount, keys = draw.choice(
        [("Quantity", {}), ("size", {}), ("Up to", {}), ("MW", {"column": {"size": "MW"}})]
    )
    prices = draw.choice(["Price", "Unit Price", "marginal_cost", "Price (EUR/MWh)", "Price €"])
    rows = [[draw.choice(["Supplier", "Bidder", "Vendor"]), amount, prices, "Fixed cost", "MOQ"]]
    for name in names:
        count, terms = draw.randint(1, 3), [draw.choice(["", 0, 25]), draw.choice(["", 1])]
        ends = sorted(draw.sample(range(2, 500), count))
        costs = sorted(price(draw) for _ in ends)
        rows += [[name, *block, *terms] for block in zip(ends, costs, strict=True)]
    width = draw.randint(3, 5)
    return [row[:width] for row in rows], keys | {"buy": 300, "max_price": 120}


def price_lists(draw, names):
    rows = [["Part", "Vendor", draw.choice(["From", "Min Qty", "Qty break"]), "Unit Price"]]
    for part in ("P1", "P2"):
        for name in names:
            starts = [1, 100, 1000][: draw.randint(1, 3)]
            costs = sorted((price(draw) for _ in starts), reverse=True)
            rows += [[part, name, *tier] for tier in zip(starts, costs, strict=True)]
    return rows, {"each": "Part", "all_units": True, "buy": 300, "max_price": 120}


def summaries(draw, names):
    rows = [["Bidder", draw.choice(["Total Price", "Total Bid", "Base bid"])]]
    rows += [[name, 100 * draw.randint(10, 900)] for name in names]
    return rows, {"one_contract": True, "max_price": 1e6}


def tabulations(draw, names):
    names = ["Engineer's Estimate"] * draw.randint(0, 1) + names
    rows = [["Job", "", "", "", *(cell for name in names for cell in (name, ""))]]
    rows.append(["Item", "Description", "Quantity", "Unit", *["Unit Price", "Total"] * len(names)])
    for item in range(draw.randint(1, 6)):
        amount, prices = draw.randint(1, 400), [price(draw) for _ in names]
        own = [cell for each in prices for cell in (each, round(each * amount, 2))]
        rows.append([item + 1, f"Work {item}", amount, draw.choice(["EA", "SY", "LS"]), *own])
    sums = [round(sum(row[place] for row in rows[2:]), 2) for place in range(5, len(rows[0]), 2)]
    total = ["", draw.choice(["Total", "TOTAL BASE BID", ""]), "", ""]
    rows += [total + [cell for each in sums for cell in ("", each)]] * draw.randint(0, 1)
    keys = draw.choice([{"one_contract": True}, {"each": "Item"}])
    return rows, keys | {"max_price": 1e6}


def exchanges(draw, _):
    rows = [["Hour", "Side", "MW", "Price"]]
    for hour in (1, 2):
        for side in ["sell"] * draw.randint(1, 6) + ["buy"] * draw.randint(1, 3):
            rows.append([hour, side, draw.randint(1, 99), price(draw)])
    return rows, {"each_row": True, "demand_where": {"Side": "buy"}, "each": "Hour"}


def save(draw, rows, path):
    """Write the table in one of the ways in which people do, and return its path."""
    if draw.random() < 0.25:
        with xlsxwriter.Workbook(path := path.with_suffix(".xlsx")) as book:
            sheet = book.add_worksheet()
            style = book.add_format({"num_format": draw.choice(["General", "#,##0.00", "0.0"])})
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row, style)
        return path
    delimiter = draw.choice(",,;\t")
    if delimiter == ";":
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in rows]
    with path.open("w", encoding=draw.choice(["utf-8", "utf-8-sig", "utf-16"]), newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def table(seed, folder):
    draw = random.Random(seed)
    kind = draw.choice([blocks, price_lists, summaries, tabulations, exchanges])
    rows, keys = kind(draw, draw.sample(_NAMES, draw.randint(2, 5)))
    for heading in draw.sample(list(_DESCRIBING), draw.randint(0, 3)) * (kind is not tabulations):
        value = {row[0]: draw.choice(_DESCRIBING[heading]) for row in rows[1:]}
        rows = [[*rows[0], heading], *([*row, value[row[0]]] for row in rows[1:])]
    rows = [["Bids of May"], []] * draw.randint(0, 1) + rows
    return kind.__name__, keys | {"offers": str(save(draw, rows, folder / f"{seed}.csv"))}


def read_by(tree, markets):
    path = os.pathsep.join(str(tree / part) for part in ("coordinator", "shared"))
    done = subprocess.run(
        [sys.executable, "-c", _READ],
        input="\n".join(map(json.dumps, markets)),
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        check=True,
    )
    return list(map(json.loads, done.stdout.splitlines()))


def main():
    flags = runs.parser(__doc__)
    flags.add_argument("earlier", type=Path, help="the folder of the earlier tree")
    flags.add_argument("--tables", type=int, default=3000)
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        kinds, markets = zip(*(table(n, Path(scratch)) for n in range(given.tables)), strict=True)
        trees = given.earlier.resolve(), Path(__file__).parents[1]
        before, now = (read_by(tree, markets) for tree in trees)
    counts = Counter()
    for kind, market, old, new in zip(kinds, markets, before, now, strict=True):
        outcome = "refused before" if isinstance(old, str) else "same" if old == new else "differ"
        counts[kind, outcome] += 1
        if outcome == "differ":
            print(market, old, new, sep="\n", file=sys.stderr)
    outcomes = "same", "differ", "refused before"
    runs.heading("tables", *outcomes)
    for kind in sorted(set(kinds)):
        runs.row([kind, *(str(counts[kind, outcome]) for outcome in outcomes)])


if __name__ == "__main__":
    main()

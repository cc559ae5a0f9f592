"""The buyer: values the data from pilots, holds the auction, trains on the awards and settles.

A run's config is sent to every node, so the rest comes from the SuperLink's environment:

    PVCG_URL, PVCG_OPERATOR_TOKEN   the coordinator. Without one, invented costs are cleared here
    NODE_KEYS                       a folder with each supplier's public key, as NAME.pub
    BUYER_FOLDER                    for the trials, the valuation and the report
"""

import os
from pathlib import Path
from typing import Any

import digits
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from pvcg_flower import BoughtFedAvg, FedAvgTrials, SupplierGrid

import pvcg

GUESSED_COST = 0.3  # of a sample, so that trials gather where the purchase will be
BATCH = 20  # trials in a message

app = ServerApp()


def buyer_file(name: str) -> Path:
    folder = Path(os.environ.get("BUYER_FOLDER", "flower-run")).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def node_keys(names: list[str]) -> dict[str, Path] | None:
    if folder := os.environ.get("NODE_KEYS"):
        return {name: Path(folder, f"{name}.pub") for name in names}
    print("NODE_KEYS is not set, so each node is taken at its word for its name.")
    return None


def class_worths(arrays: ArrayRecord) -> digits.Array:
    return digits.class_worths(arrays.to_numpy_ndarrays()[0], digits.split().validation)


def value(grid: SupplierGrid, names: list[str], config: dict[str, Any]) -> pvcg.Valuation:
    rounds, pilot = config["rounds"], config["pilot-size"]
    initial = ArrayRecord([digits.new_model()])
    trials = FedAvgTrials(grid, initial, class_worths, rounds, pilot_size=pilot)
    trials.check(names)
    valuation = pvcg.value(
        trials,
        {name: digits.capacity(name) for name in names},
        trials=config["trials"],
        batch=BATCH,
        price=GUESSED_COST,
        storage=buyer_file(f"trials-{len(names)}-suppliers-{rounds}-rounds-{pilot}-rows.jsonl"),
        seed=0,
    )
    valuation.save(buyer_file("valuation.json"))
    return valuation


def train(grid: SupplierGrid, result: pvcg.Result, rounds: int) -> dict[str, int]:
    """Trains on the awards, and gives what each supplier delivered."""
    for warning in result.warnings:
        print(f"Warning: {warning.message}")
    for row in result.suppliers:
        print(f"{row.name} sells {round(row.quantity)} samples for {row.payment:.2f}")
    strategy = BoughtFedAvg({row.name: row.quantity for row in result.suppliers})
    if arrays := strategy.start(grid, ArrayRecord([digits.new_model()]), rounds).arrays:
        worth = digits.class_worths(arrays.to_numpy_ndarrays()[0], digits.split().test).sum()
        delivered = sum(strategy.deliveries.values())
        print(f"Trained on {delivered} samples; test accuracy {worth / digits.PRICE:.1%}")
    else:
        print("Nothing was trained.")
    return strategy.deliveries


def buy(grid: SupplierGrid, names: list[str], terms: dict[str, Any], rounds: int) -> None:
    with pvcg.Client() as client:
        auction = client.start(suppliers=names, **terms)
        auction.deliver(train(grid, auction.wait(), rounds))
        for entry in auction.settle().entries:
            print(f"{entry.kind:8}{entry.party:12}{entry.amount:>10} {entry.currency}")
        auction.transcript(buyer_file("transcript.json"))
        auction.report(buyer_file("report.html"))


def rehearse(grid: SupplierGrid, names: list[str], terms: dict[str, Any], rounds: int) -> None:
    print("PVCG_URL is not set, so invented costs are cleared here, and nobody is paid.")
    result = pvcg.clear({"suppliers": [digits.offer(name) for name in names], **terms})
    train(grid, result, rounds)
    result.report(buyer_file("report.html"))


@app.main()
def main(grid: Grid, context: Context) -> None:
    config: dict[str, Any] = dict(context.run_config)
    if config["suppliers"] not in range(2, len(digits.NAMES) + 1):
        raise ValueError(f"suppliers must be from 2 to {len(digits.NAMES)}")
    names = digits.NAMES[: config["suppliers"]]
    suppliers = SupplierGrid(grid, keys=node_keys(names))
    try:
        valuation = value(suppliers, names, config)
    except pvcg.PvcgError as error:
        print(f"Nothing was bought. {error}")
        return
    fees = dict.fromkeys(names, config["pilot-fee"])
    terms = {"revenue": valuation, "quantity_step": 1, "fees": fees}
    (buy if "PVCG_URL" in os.environ else rehearse)(suppliers, names, terms, config["rounds"])
    print(f"Wrote {buyer_file('report.html')}")

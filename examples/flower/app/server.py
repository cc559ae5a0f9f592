"""The buyer: runs the auction and its trials, trains on the awards, and reports who delivered.

Its settings come from the SuperLink's environment, since a run's config is sent to every node.
BUYER_FOLDER holds the auction's terms and the buyer's own samples.
"""

import json
import os
from pathlib import Path

import httpx
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from pvcg_flower import AwardedFedAvg, FedAvgTrials, Oracle, SupplierGrid, run_auction

from examples.federated import training
from examples.flower import sample_files

app = ServerApp()


def buyer_file(name: str) -> Path:
    return Path(os.environ["BUYER_FOLDER"], name)


def initial_arrays() -> ArrayRecord:
    return ArrayRecord([training.new_model()])


def class_worths(arrays: ArrayRecord, file: str = "validation.npz") -> training.Array:
    [model] = arrays.to_numpy_ndarrays()
    return training.class_worths(model, sample_files.load(buyer_file(file)))


def worth(arrays: ArrayRecord, file: str = "validation.npz") -> float:
    return float(class_worths(arrays, file).sum())


def hold_auction(coordinator: httpx.Client, grid: SupplierGrid) -> str:
    terms = json.loads(buyer_file("auction.json").read_text())
    observes = terms["revenue"]["observes"]
    score = class_worths if observes == "parts" else worth
    trials = FedAvgTrials(grid, initial_arrays(), score, training.ROUNDS, seed=training.trial_seed)
    with Oracle(trials) as oracle:
        # The models are small, so a call may carry a whole epoch's trials.
        revenue = oracle.revenue(observes, batch=terms["max_revenue_queries"])
        return run_auction(coordinator, terms | {"revenue": revenue})


def train_on_awards(coordinator: httpx.Client, grid: SupplierGrid, auction_id: str) -> None:
    strategy = AwardedFedAvg(coordinator, auction_id)
    result = strategy.start(grid, initial_arrays(), training.ROUNDS)
    strategy.report_deliveries()
    if result.arrays:
        accuracy = worth(result.arrays, "test.npz") / training.PRICE
        print(
            f"Trained on {sum(strategy.deliveries.values())} samples; test accuracy {accuracy:.1%}"
        )
    else:
        print("Nothing was trained.")


@app.main()
def main(grid: Grid, context: Context) -> None:
    url = os.environ["PVCG_URL"]
    headers = {"Authorization": f"Bearer {os.environ['PVCG_OPERATOR_TOKEN']}"}
    suppliers = SupplierGrid(grid)
    with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as coordinator:
        auction_id = hold_auction(coordinator, suppliers)
        train_on_awards(coordinator, suppliers, auction_id)

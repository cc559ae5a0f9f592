"""Where an ordinary ServerApp has `FedAvg().start(grid, initial, ROUNDS)`, this one buys first."""

import task
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from pvcg_flower import BoughtFedAvg, FedAvgTrials, SupplierGrid

import pvcg

ROUNDS = 3
PRICE = 1000  # for a model that is always right
MOST = {"client0": 150, "client1": 150}  # rows that may be bought of each

app = ServerApp()


def score(arrays: ArrayRecord) -> list[float]:
    model = task.new_model()
    model.load_state_dict(arrays.to_torch_state_dict())
    return [PRICE * part for part in task.accuracy_by_class(model)]


@app.main()
def main(grid: Grid, context: Context) -> None:
    initial = ArrayRecord(task.new_model().state_dict())

    suppliers = SupplierGrid(grid)
    trials = FedAvgTrials(suppliers, initial, score, ROUNDS, pilot_size=40)
    trials.check(MOST)
    valuation = pvcg.value(trials, MOST, trials=60, batch=20)

    with pvcg.Client() as client:
        fees = dict.fromkeys(MOST, 5)
        auction = client.start(suppliers=list(MOST), revenue=valuation, quantity_step=1, fees=fees)
        bought = auction.wait()
        for warning in bought.warnings:
            print(warning.message)
        strategy = BoughtFedAvg({row.name: row.quantity for row in bought.suppliers})
        result = strategy.start(suppliers, initial, ROUNDS)
        auction.deliver(strategy.deliveries)
        auction.settle()

    print(f"Trained on {strategy.deliveries}; worth {sum(score(result.arrays or initial)):.0f}")

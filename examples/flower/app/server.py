"""The buyer: trains on what the auction bought, and reports who delivered."""

import os

import httpx
from flwr.app import ArrayRecord, Context
from flwr.serverapp import Grid, ServerApp
from strategy import AwardedFedAvg

from examples.federated import digits

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    # From the SuperLink's environment: a run's config would be sent to every node.
    headers = {"Authorization": f"Bearer {os.environ['PVCG_OPERATOR_TOKEN']}"}
    with httpx.Client(base_url=os.environ["PVCG_URL"], headers=headers, trust_env=False) as http:
        strategy = AwardedFedAvg(http, os.environ["PVCG_AUCTION"])
        result = strategy.start(grid, ArrayRecord([digits.new_model()]), digits.ROUNDS)
        strategy.report_deliveries()
    if result.arrays:
        print(f"Test accuracy {digits.accuracy(result.arrays.to_numpy_ndarrays()[0], 'test'):.1%}")
    else:
        print("Nothing was bought, so nothing was trained.")

"""Buys digits in an auction over HTTP, trains on the awards, settles, and writes the report."""

import argparse
import json
import tempfile
from pathlib import Path

from examples.demo_service import Api, auctioned
from examples.federated import options, training
from examples.federated.market import TRIALS, load_split, market
from examples.federated.splits import Split

_TRAINING_SEED = 0


def train_on_awards(api: Api, auction_id: str, split: Split) -> None:
    awards = api.get(f"auctions/{auction_id}/awards")["items"]
    counts = {award["name"]: round(award["quantity"]) for award in awards}
    model = training.train(split.held, counts, _TRAINING_SEED)
    accuracy = training.class_worths(model, split.test).sum() / training.PRICE
    print(f"Trained on {sum(counts.values())} samples; test accuracy {accuracy:.1%}")
    api.post(f"auctions/{auction_id}/deliveries", {"deliveries": counts})


def main() -> None:
    flags = argparse.ArgumentParser("python -m examples.federated", description=__doc__)
    flags.add_argument("report", nargs="?", type=Path, default=Path("federated-report.html"))
    options.add_split(flags)
    flags.add_argument("--trials", type=int, default=TRIALS, help=f"by default {TRIALS}")
    given = flags.parse_args()
    if given.report.is_dir() or not given.report.parent.is_dir():
        flags.error(f"cannot write the report to {given.report}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "market.json")
        file.write_text(json.dumps(market(given.split) | {"max_revenue_queries": given.trials}))
        with auctioned(file) as (api, auction_id):
            train_on_awards(api, auction_id, load_split(given.split))
            api.settle(auction_id, given.report)


if __name__ == "__main__":
    main()

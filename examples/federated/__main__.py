"""Auction, training, deliveries, settlement and report: python -m examples.federated [REPORT]"""

import sys
from pathlib import Path

from examples.demo_service import auctioned
from examples.federated import digits

report = Path(sys.argv[1] if len(sys.argv) > 1 else "federated-report.html")
with auctioned(Path(__file__).with_name("market.toml")) as (api, auction_id):
    awards = api.get(f"auctions/{auction_id}/awards")["items"]
    counts = {award["name"]: round(award["quantity"]) for award in awards}
    model = digits.train(counts, seed=1)
    accuracy = digits.accuracy(model, "test")
    print(f"Trained on {sum(counts.values())} samples; test accuracy {accuracy:.1%}")
    api.post(f"auctions/{auction_id}/deliveries", {"deliveries": counts})
    api.settle(auction_id, report)

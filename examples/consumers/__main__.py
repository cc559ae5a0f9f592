"""Four consumers fund ten suppliers, and s1 is both: python -m examples.consumers [REPORT]"""

import csv
import sys
import time
from pathlib import Path

from examples.demo_service import Api, auctioned

HERE = Path(__file__).parent
TYPES = {"clinic": 0.4, "insurer": 0.2, "lab": 0.4, "s1": 0.4}  # each knows only its own

report = Path(sys.argv[1] if len(sys.argv) > 1 else "consumers-report.html")
profiles = [
    {"types": [float(row[name]) for name in TYPES], "probability": float(row["probability"])}
    for row in csv.DictReader((HERE / "prior.csv").read_text().splitlines())
]
with auctioned(HERE.parent / "markets" / "paper.toml") as (api, _):
    print("\nNow the same suppliers, with consumers who value the good at type × 500·√Σx.")
    credentials = {name: api.post("consumers", {"name": name})["credential"] for name in TYPES}
    request = {
        "suppliers": [supplier["name"] for supplier in api.get("suppliers")["items"]],
        "revenue": {"kind": "power", "scale": 500, "exponent": 0.5},
        "consumers": {"names": list(TYPES), "profiles": profiles, "deadline_seconds": 60},
    }
    auction_id = api.post("auctions", request)["id"]
    for name, credential in credentials.items():
        Api(api.url, credential).post(f"statements/{auction_id}/type", {"type": TYPES[name]})
    while api.get(f"auctions/{auction_id}")["status"] in ("queued", "running"):
        time.sleep(0.2)
    awards = api.get(f"auctions/{auction_id}/awards")["items"]
    delivered = {award["name"]: award["quantity"] for award in awards}
    api.post(f"auctions/{auction_id}/deliveries", {"deliveries": delivered})
    api.settle(auction_id, report)

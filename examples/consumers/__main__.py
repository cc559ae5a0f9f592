"""Four consumers fund ten suppliers, and s1 is both: python -m examples.consumers [REPORT]"""

import csv
import sys
from pathlib import Path

from examples.demo_service import served, settle
from pvcg import Client

HERE = Path(__file__).parent
TYPES = {"clinic": 0.4, "insurer": 0.2, "lab": 0.4, "s1": 0.4}  # each knows only its own

report = Path(sys.argv[1] if len(sys.argv) > 1 else "consumers-report.html")
profiles = [
    {"types": [float(row[name]) for name in TYPES], "probability": float(row["probability"])}
    for row in csv.DictReader((HERE / "prior.csv").read_text().splitlines())
]
with served(HERE.parent / "markets" / "paper.toml") as (client, _):
    print("Each consumer values the good at its type × 500·√Σx.")
    credentials = {name: client.add_consumer(name).credential for name in TYPES}
    auction = client.start(
        revenue={"kind": "power", "scale": 500, "exponent": 0.5},
        consumers={"names": list(TYPES), "profiles": profiles, "deadline_seconds": 60},
    )
    for name, credential in credentials.items():
        with Client(client.url, credential) as consumer:
            consumer.request("POST", f"statements/{auction.id}/type", {"type": TYPES[name]})
    auction.wait()
    auction.deliver(in_full=True)
    settle(auction, report)

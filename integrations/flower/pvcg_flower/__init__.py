"""Values data, and trains on what was bought, in your own Flower app. Install it or copy it."""

from .auction import run_auction
from .client import SupplierApp
from .errors import AuctionError, RefusalError
from .grid import SupplierGrid
from .oracle import Oracle
from .pilots import rows
from .strategy import AwardedFedAvg, BoughtFedAvg
from .trials import FedAvgTrials

__all__ = [
    "AuctionError",
    "AwardedFedAvg",
    "BoughtFedAvg",
    "FedAvgTrials",
    "Oracle",
    "RefusalError",
    "SupplierApp",
    "SupplierGrid",
    "rows",
    "run_auction",
]

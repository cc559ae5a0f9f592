"""A pvcg auction's trials and awarded training, in your own Flower app. Install it or copy it."""

from .auction import AuctionError, run_auction
from .client import SupplierApp
from .grid import SupplierGrid
from .oracle import Oracle
from .strategy import AwardedFedAvg
from .trials import FedAvgTrials

__all__ = [
    "AuctionError",
    "AwardedFedAvg",
    "FedAvgTrials",
    "Oracle",
    "SupplierApp",
    "SupplierGrid",
    "run_auction",
]

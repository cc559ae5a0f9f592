"""The buyer's side of pvcg. Only the names in `__all__` are public; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvcg_shared.errors import (
    AccessError,
    AuctionError,
    ConflictError,
    InputError,
    NotFoundError,
    OverloadError,
    PeerError,
    PvcgError,
    RefusedError,
    UnprovedError,
)

if TYPE_CHECKING:
    from pvcg.library.client import Client
    from pvcg.library.client_auction import Auction
    from pvcg.library.markets import clear, optimum_without, simulate
    from pvcg.library.pilot_valuing import value_from_pilots
    from pvcg.library.pilots import from_pilots
    from pvcg.library.results import Result
    from pvcg.library.sampler import Sampler
    from pvcg.library.valuations import Valuation
    from pvcg.library.valuing import value
    from pvcg.sampling.parcels import AcceptedRows, check_parcel
    from pvcg.service.replies import (
        AuctionCheck,
        AuctionProgress,
        AuctionSummary,
        AwardState,
        Balance,
        Credential,
        Entry,
        Event,
        Invited,
        Party,
        Payout,
        Settlement,
        SupplierCheck,
        TenderEvent,
        User,
        UserCredential,
    )

__all__ = [
    "AcceptedRows",
    "AccessError",
    "Auction",
    "AuctionCheck",
    "AuctionError",
    "AuctionProgress",
    "AuctionSummary",
    "AwardState",
    "Balance",
    "Client",
    "ConflictError",
    "Credential",
    "Entry",
    "Event",
    "InputError",
    "Invited",
    "NotFoundError",
    "OverloadError",
    "Party",
    "Payout",
    "PeerError",
    "PvcgError",
    "RefusedError",
    "Result",
    "Sampler",
    "Settlement",
    "SupplierCheck",
    "TenderEvent",
    "UnprovedError",
    "User",
    "UserCredential",
    "Valuation",
    "check_parcel",
    "clear",
    "from_pilots",
    "optimum_without",
    "simulate",
    "value",
    "value_from_pilots",
]

# Each module is imported on first use, so that `pvcg --help` is instant.
_NAMES_BY_MODULE = {
    "library.client": ("Client",),
    "library.client_auction": ("Auction",),
    "library.markets": ("clear", "optimum_without", "simulate"),
    "library.pilot_valuing": ("value_from_pilots",),
    "library.pilots": ("from_pilots",),
    "library.results": ("Result",),
    "library.sampler": ("Sampler",),
    "library.valuations": ("Valuation",),
    "library.valuing": ("value",),
    "sampling.parcels": ("AcceptedRows", "check_parcel"),
    "service.replies": (
        "AuctionCheck",
        "AuctionProgress",
        "AuctionSummary",
        "AwardState",
        "Balance",
        "Credential",
        "Entry",
        "Event",
        "Invited",
        "Party",
        "Payout",
        "Settlement",
        "SupplierCheck",
        "TenderEvent",
        "User",
        "UserCredential",
    ),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"pvcg.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

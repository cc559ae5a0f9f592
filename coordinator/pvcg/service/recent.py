"""The auctions that were last looked at. A large one takes seconds to read from the database."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from pvcg.auction.view import AuctionView

KEPT_AUCTIONS = 64
KEPT_REPORTS = 4_200_000  # in all; two auctions of 10,000 suppliers, which take about 1 GB


class Stage(NamedTuple):
    """All that can change in a view."""

    status: str
    epoch: int
    planned_epochs: int | None
    answered: int
    is_decided: bool


class Seen(NamedTuple):
    stage: Stage
    view: AuctionView


@dataclass
class _Slot:
    reading: threading.Lock = field(default_factory=threading.Lock)  # a page's charts ask at once
    seen: Seen | None = None
    reports: int = 0


class RecentViews:
    def __init__(self) -> None:
        self._slots: dict[str, _Slot] = {}  # the least recent first
        self._ordering = threading.Lock()

    def get(
        self, auction_id: str, stage: Stage, read: Callable[[Seen | None], AuctionView]
    ) -> AuctionView:
        """`read` is given what was last seen of this auction, so that it can keep what stands."""
        with self._ordering:
            slot = self._slots[auction_id] = self._slots.pop(auction_id, _Slot())
        with slot.reading:
            if slot.seen is None or slot.seen.stage != stage:
                slot.seen = Seen(stage, read(slot.seen))
                slot.reports = _reports_in(slot.seen.view)
                self._trim()
            return slot.seen.view

    def _trim(self) -> None:
        """The most recent one stays, however large it is."""
        with self._ordering:
            for oldest in list(self._slots)[:-1]:
                reports = sum(slot.reports for slot in self._slots.values())
                if len(self._slots) <= KEPT_AUCTIONS and reports <= KEPT_REPORTS:
                    return
                del self._slots[oldest]


def _reports_in(view: AuctionView) -> int:
    return sum(len(told) for epoch in view.epochs for told in epoch.marginal_costs.values())

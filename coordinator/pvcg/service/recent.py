"""The auctions that were last looked at. A large one takes seconds to read from the database."""

import threading
from collections.abc import Callable, Hashable

from pvcg.auction.view import AuctionView

_KEPT = 2


class RecentViews:
    def __init__(self) -> None:
        self._views: dict[Hashable, AuctionView] = {}  # the least recent first
        self._reading = threading.Lock()  # a page's charts all ask at once

    def get(self, stage: Hashable, read: Callable[[], AuctionView]) -> AuctionView:
        with self._reading:
            view = self._views.pop(stage) if stage in self._views else read()
            self._views[stage] = view
            if len(self._views) > _KEPT:
                del self._views[next(iter(self._views))]
            return view

"""One auction on a running coordinator, from its start to its settlement."""

import math
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from pvcg.library.client_replies import LARGEST_PAGE, read, read_page
from pvcg.service.replies import Allocation, AuctionProgress, AwardState, Settlement, TenderEvent
from pvcg.storage.statuses import UNFINISHED
from pvcg.transport.connection import Connection, route_of
from pvcg_shared.errors import AuctionError, ConflictError, InputError, UnprovedError
from pvcg_shared.saving import Destination, write

if TYPE_CHECKING:
    from pvcg.library.results import Result

Delivered = Mapping[str, float | Mapping[str, float]]
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_PAUSE_SHARE = 0.02  # of the time waited so far


class Auction:
    """From `Client.start` or `Client.auction`. It keeps only the id, so each call asks afresh."""

    def __init__(self, connection: Connection, id: str) -> None:
        self._connection, self.id = connection, id

    def __repr__(self) -> str:
        return f"<Auction {self.id} at {self._connection.url}>"

    def progress(self) -> AuctionProgress:
        """Its status and totals now, who has bid, and whom it is waiting for."""
        return read(AuctionProgress, self._get())

    def terms(self) -> dict[str, Any]:
        """As they were stored, with the seed and without an oracle's token."""
        return dict(self._get("terms"))

    def wait(
        self,
        timeout: float | None = None,
        on_progress: Callable[[AuctionProgress], object] = lambda progress: None,
    ) -> "Result":
        """The result, or an AuctionError if the auction fails or is cancelled.

        After `timeout` seconds it raises a ConflictError, and the auction goes on. If the auction
        is paused, it raises an UnprovedError; call `resume`, and then wait again.
        """
        began = time.monotonic()
        while True:
            reply = self._get()
            on_progress(now := read(AuctionProgress, reply))
            if now.status == "completed":
                return self._result(reply["result"])
            if now.status not in UNFINISHED:
                raise AuctionError(f"auction {self.id}: {now.error or 'it was cancelled'}")
            if now.paused:
                raise UnprovedError(
                    f"auction {self.id} is paused, because {now.paused}. To go on, run "
                    f"`pvcg auctions continue {self.id}`, or call its resume()"
                )
            waited = time.monotonic() - began
            if (left := math.inf if timeout is None else timeout - waited) <= 0:
                raise ConflictError(f"auction {self.id} is still {now.status} after {timeout:g} s")
            time.sleep(min(_SHORTEST_PAUSE + _PAUSE_SHARE * waited, _LONGEST_PAUSE, left))

    def _result(self, data: Any) -> "Result":
        from pvcg.library.results import Result  # SciPy is slow to load, and few commands need it

        return Result.of(read(Result, data), lambda: self._download("report").decode())

    def cancel(self) -> AuctionProgress:
        """Possible until there is a result."""
        return read(AuctionProgress, self._post("cancel"))

    def resume(self, effort: int | None = None) -> AuctionProgress:
        """Let a paused auction search again, by default with four times its last effort."""
        effort = self.progress().next_effort if effort is None else effort
        return read(AuctionProgress, self._post("continue", {"effort": effort}))

    def postpone(self, closes_at: datetime | str) -> AuctionProgress:
        """Extends an open tender's deadline. The time needs its zone."""
        later = closes_at.isoformat() if isinstance(closes_at, datetime) else closes_at
        return read(AuctionProgress, self._post("postpone", {"closes_at": later}))

    def add_supplier(self, name: str) -> AuctionProgress:
        """Add a registered supplier to an open tender."""
        return read(AuctionProgress, self._post("suppliers", {"name": name}))

    def remove_supplier(self, name: str, reason: str) -> AuctionProgress:
        """Remove a supplier from an open tender, and discard its bid unread."""
        return read(AuctionProgress, self._post("removals", {"name": name, "reason": reason}))

    def clarify(self, text: str, answers: int | None = None) -> AuctionProgress:
        """Tell all the suppliers of an open tender something. `answers` is a question's id."""
        body = {"text": text, "answers": answers}
        return read(AuctionProgress, self._post("clarifications", body))

    def record(self) -> list[TenderEvent]:
        """Give what has happened in a tender, oldest first, with the suppliers' questions."""
        return [read(TenderEvent, entry) for entry in self._get("record")["entries"]]

    def awards(self) -> list[AwardState]:
        return read_page(AwardState, self._get("awards"))

    def without(self, supplier: str) -> dict[str, Any]:
        """What would be bought from each if this supplier were absent; with several, by item."""
        found = read(Allocation, self._get("without", supplier))
        return found.quantities if found.items is None else found.items

    def owned(self) -> dict[str, float]:
        """Give the setting `owned` for a later auction: this one's own, and what it has bought."""
        return read(Allocation, self._get("owned")).quantities

    def deliver(
        self, quantities: Delivered | None = None, *, in_full: bool = False
    ) -> list[AwardState]:
        """Records each supplier's total, and gives those awards with what is owed for them.

        With several items, a supplier's total is a mapping by item. With `in_full`, whatever else
        has no record yet was delivered as it was awarded.
        """
        if quantities is None and not in_full:
            raise InputError("give the quantities by name, or in_full=True")
        told = {} if quantities is None else _by_name(quantities)
        if in_full:
            for award in self.awards():
                given = told.get(award.name, {})
                if award.delivered is None and award.items is None:
                    told.setdefault(award.name, award.quantity)
                elif award.delivered is None and award.items and isinstance(given, dict):
                    told[award.name] = award.items | (award.delivered_items or {}) | given
        awards = read_page(AwardState, self._post("deliveries", {"deliveries": told}))
        return [award for award in awards if award.name in told]

    def preview(self) -> Settlement:
        """What settling now would write."""
        return read(Settlement, self._get("settlement", "preview"))

    def settle(self, fingerprint: str | None = None) -> Settlement:
        """Writes the ledger entries, once. With a preview's `fingerprint`, only those very ones."""
        return read(Settlement, self._post("settlement", fingerprint=fingerprint))

    def settlement(self) -> Settlement:
        """What has been written so far."""
        return read(Settlement, self._get("settlement"))

    def correct(self, quantities: Delivered, reason: str) -> Settlement:
        """After settling: appends the differences to the ledger."""
        body = {"deliveries": _by_name(quantities), "reason": reason}
        return read(Settlement, self._post("corrections", body))

    def preview_correction(self, quantities: Delivered, reason: str) -> Settlement:
        """Only the entries that `correct` would append now."""
        body = {"deliveries": _by_name(quantities), "reason": reason}
        route = route_of("auctions", self.id, "corrections", "preview")
        return read(Settlement, self._connection.json("POST", route, body, repeatable=True))

    def report(self, path: Destination) -> None:
        """One self-contained HTML page. It shows every supplier's costs."""
        write(path, self._download("report"))

    def transcript(self, path: Destination) -> None:
        """For `pvcg verify`. It holds every supplier's reports."""
        write(path, self._download("transcript"))

    def epochs(self, path: Destination) -> None:
        """Every question and report, as JSON."""
        write(path, self._download("epochs", limit=LARGEST_PAGE))

    def curves(self, path: Destination) -> None:
        """The fitted curves, as JSON."""
        write(path, self._download("curves"))

    def _get(self, *parts: str) -> Any:
        return self._connection.json("GET", route_of("auctions", self.id, *parts))

    def _post(self, part: str, body: Any = None, **params: Any) -> Any:
        """The coordinator does each of these once, however often it is asked."""
        route = route_of("auctions", self.id, part)
        return self._connection.json("POST", route, body, params=params, repeatable=True)

    def _download(self, part: str, **params: Any) -> bytes:
        route = route_of("auctions", self.id, part)
        return self._connection.send("GET", route, params=params).content


def _by_name(quantities: Delivered) -> dict[str, Any]:
    """A pandas Series will do too."""
    if not hasattr(quantities, "items"):
        raise InputError("give the quantities by name, as in {'mill': 20.5}")
    return {
        name: dict(told.items()) if hasattr(told, "items") else told
        for name, told in quantities.items()
    }

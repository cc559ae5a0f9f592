"""The buyer's record of sealed data, from the commitments to the counts that it pays on."""

import logging
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pvcg.sampling.draws import Draws, SavedSampler
from pvcg.sampling.parcels import AcceptedRows, good_rows, proved
from pvcg_shared.documents import read_document
from pvcg_shared.errors import ConflictError, InputError, NotFoundError
from pvcg_shared.private_files import write_private
from pvcg_shared.schema import parse, suggestion
from pvcg_shared.sealing.messages import FORMAT_VERSION, Commitment, Stock

if TYPE_CHECKING:
    from pvcg.library.client_auction import Auction

log = logging.getLogger("pvcg.sealing")


class Sampler:
    """Draws rows at random from what suppliers have sealed, and checks the parcels that they send.

    `commitments` has each supplier's line of text, by name. Keep one sampler from the pilots to the
    delivery, and `save` it after each `ask` and `accept`: it knows which rows you have had.
    """

    def __init__(self, commitments: Mapping[str, str]) -> None:
        if not isinstance(commitments, Mapping):
            raise InputError("give the commitments by name, as in {'a': sealed.commitment}")
        self._suppliers: dict[str, Draws] = {}
        for name, commitment in commitments.items():
            self.add(name, commitment)

    def __repr__(self) -> str:
        remaining = {name: draws.remaining for name, draws in self._suppliers.items()}
        return f"<Sampler with these rows remaining: {remaining}>"

    def add(self, name: str, commitment: str) -> None:
        """Take a further supplier's commitment. One that has been taken cannot be replaced."""
        try:
            text = str(Commitment.read(commitment))
        except InputError as error:
            raise InputError(f"{name!r}: {error}") from None
        own = self._suppliers.get(name) or Draws(commitment=text)
        if own.commitment != text:
            raise ConflictError(
                f"{name!r} has another commitment already; "
                "a supplier that could seal again could choose among its pilots"
            )
        for other, draws in self._suppliers.items():
            if other != name and draws.commitment == text:
                raise ConflictError(f"the commitment given for {name!r} is that of {other!r}")
        self._suppliers = _saved(self._suppliers | {name: own}).suppliers

    @property
    def stocks(self) -> dict[str, Stock]:
        """Each supplier's `commitment`, and the rows `remaining`, which bound its capacity."""
        return {
            name: Stock(commitment=draws.commitment, remaining=draws.remaining)
            for name, draws in self._suppliers.items()
        }

    def ask(self, name: str, count: float) -> str:
        """Give the request to send to a supplier: so many random rows that you have not had.

        A request is never drawn again. Until its parcel is accepted, the same count gives the same
        request, and another count gives a shorter or longer one that starts with the same rows.
        """
        draws = self._draws(name)
        return self._ask(name, count, draws.open.auction_id if draws.open else None)

    def _ask(self, name: str, count: float, auction_id: str | None) -> str:
        draws = self._draws(name)
        if not (isinstance(count, Real) and count >= 1 and float(count).is_integer()):
            raise InputError(
                f"the rows to ask of {name!r} must be a whole number from 1, not {count!r}; "
                "an auction buys whole rows with quantity_step=1"
            )
        if count > draws.remaining:
            raise InputError(
                f"{name!r} has {draws.remaining:,} sealed rows left, fewer than {count:,.0f}"
            )
        return draws.ask(int(count), auction_id)

    def accept(self, name: str, parcel: bytes) -> AcceptedRows:
        """Check the parcel that answers a supplier's open request, and give its good rows.

        A parcel with any missing or false row raises a `RefusedError`, and none of its rows count.
        The request then stays open, so the supplier can still send the right parcel.
        """
        draws = self._draws(name)
        if not (request := draws.open):
            raise ConflictError(f"{name!r} has no open request; ask for rows before you accept any")
        seen = {mark for draw in draws.accepted for mark in draw.good}
        checked = proved(parcel, draws.commitment, [request.positions])
        accepted, fingerprints = good_rows([checked], seen)
        draws.close(request, fingerprints)
        return accepted

    def reread(self, name: str, *parcels: bytes) -> AcceptedRows:
        """Give the rows of parcels that you accepted before, joined, as for a larger pilot."""
        draws = self._draws(name)
        if not (parcels and draws.accepted):
            raise InputError(f"give the parcels that you have accepted from {name!r}")
        answered = [draw.positions for draw in draws.accepted]
        return good_rows([proved(each, draws.commitment, answered) for each in parcels], ())[0]

    def ask_winners(self, auction: "Auction") -> dict[str, str]:
        """Give the request for each winner that has not yet sent all the rows that it sold.

        One that sold more than remains is asked for all that does, and so falls short.
        """
        requests = {}
        for name, awarded in self._awards(auction).items():
            draws = self._draws(name)
            owed = awarded - sum(len(draw.positions) for draw in draws.delivery(auction.id))
            if owed > draws.remaining:
                log.warning("%r owes %d rows, and has only %d left", name, owed, draws.remaining)
            if (count := min(owed, draws.remaining)) > 0:
                requests[name] = self._ask(name, count, auction.id)
        return requests

    def delivered(self, auction: "Auction") -> dict[str, int]:
        """Count each winner's good rows, for `auction.deliver`. A refused parcel counts as 0."""
        counts = {}
        for name in self._awards(auction):
            draws = self._draws(name)
            delivery = draws.delivery(auction.id)
            is_asked = delivery or (draws.open and draws.open.auction_id == auction.id)
            if draws.remaining and not is_asked:
                raise ConflictError(
                    f"{name!r} has not been asked for its rows as a winner of auction "
                    f"{auction.id}; do that first, or record by hand the count that you accepted"
                )
            counts[name] = sum(len(draw.good) for draw in delivery)
        return counts

    def _awards(self, auction: "Auction") -> dict[str, float]:
        """Give the awards of sealed rows, if the auction's terms have the same commitments."""
        if not hasattr(auction, "awards"):
            raise InputError("give the auction, as Client.start or Client.auction returns it")
        awards = {award.name: award.quantity for award in auction.awards() if award.quantity}
        valued = auction.terms().get("revenue", {}).get("valuation", {}).get("suppliers", [])
        for supplier in valued:
            name, sealed = supplier["name"], supplier.get("sealed")
            if sealed and name in awards and self._draws(name).commitment != sealed["commitment"]:
                raise ConflictError(
                    f"the auction's terms bind {name!r} to another commitment than this sampler's; "
                    "use the sampler that drew the pilots"
                )
        return {name: quantity for name, quantity in awards.items() if name in self._suppliers}

    def _draws(self, name: str) -> Draws:
        if name not in self._suppliers:
            hint = suggestion(str(name), self._suppliers)
            raise NotFoundError(f"the sampler has no commitment from {name!r}{hint}")
        return self._suppliers[name]

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it as JSON, which holds no rows. A failure leaves the earlier file whole."""
        try:
            write_private(Path(path), _saved(self._suppliers).model_dump_json() + "\n")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        return Path(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote."""
        document = read_document(Path(path))
        if document.get("pvcg_sampler") != FORMAT_VERSION:
            raise InputError(f"{path} is not a sampler's file of version {FORMAT_VERSION}")
        sampler = cls({})
        sampler._suppliers = parse(SavedSampler, document, str(path)).suppliers
        return sampler


def _saved(suppliers: dict[str, Draws]) -> SavedSampler:
    return parse(SavedSampler, {"pvcg_sampler": FORMAT_VERSION, "suppliers": suppliers})

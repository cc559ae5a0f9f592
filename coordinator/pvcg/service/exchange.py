"""Puts one epoch's questions to the suppliers, each in the way that it is reached."""

import time
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from pvcg.auction.admission import why_not_taken
from pvcg.auction.epoch import Epoch
from pvcg.auction.items import admission as of_items
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.offers import StandingOffer
from pvcg.auction.pairings import why_left_out
from pvcg.auction.signatures import is_signed
from pvcg.auction.terms import Terms
from pvcg.service.offers import began_at, has_agent, in_force, why_other_good
from pvcg.service.resources import Resources
from pvcg.service.watch import Watch, replica_outage
from pvcg.storage.database import Row
from pvcg.transport.blocking import RECONSIDER_SECONDS, Outcomes
from pvcg.transport.exclusion import Patience
from pvcg.transport.questions import Question, Reply, of_kind
from pvcg.transport.rounds import Round
from pvcg_shared import wire
from pvcg_shared.errors import StorageError

Item = TypeVar("Item")
_NO_BID = "no bid was made"


class Exchange:
    def __init__(
        self, resources: Resources, auction_id: str, terms: Terms, asked: Epoch, watch: Watch
    ) -> None:
        self._resources, self._id, self._terms = resources, auction_id, terms
        self._asked, self._watch = asked, watch
        self._noted_present: set[str] = set()
        self._offering: set[str] = set()  # those who have made a standing offer meanwhile
        self._lapsed: set[str] = set()  # those whose offer had expired or sold out
        self._outage: str | None = None
        self._round: Round | None = None

    def capacities(self) -> Epoch:
        """A bid or a standing offer counts before an agent."""
        began, rows = began_at(self._resources.auctions.get(self._id)), self._suppliers()
        offers, absent = self._without_asking(rows, began)
        self._lapsed = {row.name for row in rows if row.taken_offer} - offers.keys()
        unasked = offers.keys() | (() if self._terms.join_seconds else absent.keys())
        unasked |= {row.name for row in rows if _why_withdrawn(row)}
        questions = {row.name: Question(wire.CAPACITY) for row in rows if row.name not in unasked}
        answers, failures = self._ask(rows, questions)
        stated = of_kind(wire.Capacity, answers)
        # Once more, since standing offers may have been made during the wait.
        offers, absent = self._without_asking(self._suppliers(), began)
        absent = _without(absent, stated)
        excluded = _without(_causes(failures), offers.keys() | absent.keys())
        keys = {name: reply.public_key for name, reply in stated.items()}
        self._note_contact(rows, keys, excluded)
        stated |= {name: offer.stated() for name, offer in offers.items()}
        excluded |= self._left_out(stated, offers)
        stated, offers = _without(stated, excluded), _without(offers, excluded)
        receipts = {row.name: row.bid_receipt for row in rows if row.bid_receipt}
        return self._asked.with_capacities(stated, offers).answered(
            excluded=_by_name(excluded), absent=_by_name(absent), bid_receipts=_by_name(receipts)
        )

    def item_bids(self) -> Epoch:
        """Give the only epoch of a tender of several items, in which nobody is asked anything."""
        bids, receipts, excluded, absent = {}, {}, {}, {}
        for row in sorted(self._suppliers(), key=lambda row: row.name):
            if not row.bid_receipt:
                absent[row.name] = _why_withdrawn(row) or _NO_BID
                continue
            bid, receipts[row.name] = ItemsBid.model_validate_json(row.taken_offer), row.bid_receipt
            if problem := of_items.why_not_taken(self._terms, bid):
                excluded[row.name] = problem
            else:
                bids[row.name] = bid
        return self._asked.answered(
            item_bids=bids, bid_receipts=receipts, excluded=excluded, absent=absent
        )

    def _left_out(
        self, stated: Mapping[str, wire.Capacity], offers: Mapping[str, StandingOffer]
    ) -> dict[str, str]:
        """Why each of those that the terms cannot take is left out."""
        terms, problems = self._terms, {}
        for name, each in stated.items():
            offer = offers.get(name)
            discounts = offer.breaks if offer else 0
            problem = why_left_out(terms, len(terms.suppliers), each, discounts)
            if offer and not problem:
                problem = why_not_taken(terms, name, offer, terms.largest_scale)
            if problem:
                problems[name] = problem
        return problems

    def _without_asking(
        self, rows: Sequence[Row], began: float
    ) -> tuple[dict[str, StandingOffer], dict[str, str]]:
        """The offers, and why those who are not expected to answer take no part."""
        offers, absent = {}, {}
        for row in rows:
            offer, lapse = in_force(row.taken_offer, row.taken_sold, began)
            lapse = lapse or why_other_good(row, self._terms.good)
            if why := _why_withdrawn(row):
                absent[row.name] = why
            elif offer:
                offers[row.name] = offer
            elif not has_agent(row) and (lapse or self._terms.closes_at):
                absent[row.name] = lapse or _NO_BID
        return offers, absent

    def reports(self, opening: Epoch, commitment: str | None) -> Epoch:
        asked, rows = self._asked, self._suppliers()
        about = {"auction_id": self._id, "epoch": asked.number, "commitment": commitment}
        about |= self._terms.model_dump(include={"title", "unit", "currency"})
        questions = {
            name: Question(
                wire.MARGINAL_COSTS, _dump(wire.CostQuestion(**about, quantities=x)), len(x)
            )
            for name, x in asked.quantities.items()
        }
        answers, failures = self._ask(rows, questions)
        told = _by_name(of_kind(wire.CostReports, answers))
        excluded = _by_name(_causes(failures))
        absent = {name: "its agent declined" for name, reply in told.items() if reply.declined}
        told = _without(told, absent)
        self._note_contact(rows, {}, excluded)
        epoch = asked.answered(
            marginal_costs={name: reply.marginal_costs for name, reply in told.items()},
            signatures={name: reply.signature for name, reply in told.items() if reply.signature},
            excluded=excluded,
            absent=absent,
        )
        # A false signature is dropped, or else a supplier could spoil the transcript with one.
        valid = [n for n in epoch.signatures if is_signed(self._id, commitment, opening, epoch, n)]
        return epoch.answered(signatures={name: epoch.signatures[name] for name in valid})

    def withdraw(self) -> None:
        """Once the epoch is stored. What is left over goes when the auction ends."""
        if self._round:
            with suppress(StorageError):
                self._round.withdraw()

    def _suppliers(self) -> Sequence[Row]:
        """Read anew each epoch, so that a changed URL or token takes effect mid-auction."""
        return self._resources.parties.suppliers_of(self._id)

    def _ask(self, rows: Sequence[Row], questions: Mapping[str, Question]) -> Outcomes[Reply]:
        resources, terms = self._resources, self._terms
        joining = 0 if self._asked.number else terms.join_seconds
        patience = Patience(terms.timeout_seconds, terms.retries, joining)
        peers = {row.name: resources.peer(row.id, row) for row in rows}
        round_id = f"{self._id}-{self._asked.number}"
        self._round = Round(resources.calls, resources.inbox, round_id, peers, questions, patience)
        with self._round as asking:
            glanced = time.monotonic()
            while not asking.is_over:
                if time.monotonic() - glanced >= RECONSIDER_SECONDS:
                    self._glance(asking)
                    glanced = time.monotonic()
                asking.wait(self._outage, self._offering)
            return asking.outcomes()

    def _glance(self, asking: Round) -> None:
        self._watch.waiting_for(asking.waits_for())
        with suppress(StorageError):
            self._outage = replica_outage(self._resources)
            if self._asked.number == 0:
                if present := asking.answered() - self._noted_present:
                    self._resources.auctions.note_present(self._id, present)
                self._noted_present |= present
                self._offering = self._resources.auctions.offering(self._id) - self._lapsed

    def _note_contact(
        self, rows: Sequence[Row], keys: Mapping[str, str | None], problems: Mapping[str, str]
    ) -> None:
        ids = {row.name: row.id for row in rows}
        with suppress(StorageError):  # it is only for the lists, and the answers must not be lost
            self._resources.parties.note_contact(
                {ids[name]: key for name, key in keys.items()},
                {ids[name]: problem for name, problem in problems.items()},
            )


def _why_withdrawn(supplier: Row) -> str | None:
    """Say why neither its standing offer nor its agent takes part in this tender, if so."""
    if supplier.removal:
        return f"removed by the buyer ({supplier.removal})"
    return "the tender was declined" if supplier.declined else None


def _dump(message: wire.Message) -> str:
    return message.model_dump_json(exclude_none=True)


def _causes(failures: Mapping[str, Exception]) -> dict[str, str]:
    return {name: str(error) for name, error in failures.items()}


def _without(items: Mapping[str, Item], names: Container[str]) -> dict[str, Item]:
    return {name: item for name, item in items.items() if name not in names}


def _by_name(items: Mapping[str, Item]) -> dict[str, Item]:
    """So that the order of arrival leaves no trace."""
    return {name: items[name] for name in sorted(items)}

"""Carries one stored auction forward, an epoch at a time.

Each epoch's questions, then its answers, are stored before anything is done with them. A new `Run`
replays what is stored and asks only for what is missing, so any replica can pick up at any moment.
"""

import json
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Self, TypeVar

import numpy as np

from pvcg.auction.curves import Curves
from pvcg.auction.machine import Auction, Epoch
from pvcg.auction.terms import AuctionRequest
from pvcg.revenue import oracles
from pvcg.revenue.specs import HttpRevenue
from pvcg.revenue.trials import to_entries
from pvcg.service import outbox
from pvcg.service.resources import Resources
from pvcg.transport.blocking import Abandoned
from pvcg.transport.oracle_client import OracleClient
from pvcg.transport.suppliers import ask_suppliers
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import StorageError
from pvcg_shared.wire import Trial

log = logging.getLogger("pvcg.coordinator")
Done = TypeVar("Done")
_FITTING = threading.Lock()


@contextmanager
def _fitting_lock() -> Iterator[None]:
    """Fits are many small array operations, on which threads spend their time passing the GIL
    around. So they take turns, though never for long behind one large auction."""
    mine = _FITTING.acquire(timeout=5)
    try:
        yield
    finally:
        if mine:
            _FITTING.release()


class Run:
    def __init__(self, resources: Resources, auction_id: str) -> None:
        self._resources, self._id = resources, auction_id
        self._calls = resources.blocking_caller(self._is_running)
        self._auction: Auction | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._calls.__exit__(*details)

    def reach(self, number: int) -> bool:
        """Completes every epoch up to this one. False if the method needs no such epoch."""
        auction = self._auction = self._auction or self._retry_storage(self._load)
        while auction.told <= number:
            if self._resources.stopping.is_set() or not self._is_running():
                raise Abandoned
            if (epoch := self._obtain(auction)) is None:
                return False
            with _fitting_lock():
                auction.tell(epoch)
            self._note_progress(auction, epoch)
        return True

    def conclude(self) -> None:
        resources = self._resources
        if self._retry_storage(lambda: resources.auctions.get(self._id)).total_payment is None:
            while self.reach(self._auction.told if self._auction else 0):
                pass
            self._decide()
        self._retry_storage(lambda: outbox.announce(resources, self._calls, self._id))
        self._retry_storage(lambda: resources.auctions.move(self._id, "completed"))
        log.info("auction completed", extra={"auction": self._id})

    def _load(self) -> Auction:
        resources = self._resources
        resources.auctions.move(self._id, "running")
        row = resources.auctions.get(self._id, "terms")
        self._terms = AuctionRequest.model_validate_json(row.terms)
        self._oracle_token = row.sealed_token and resources.vault.unseal(row.sealed_token)
        return Auction(self._terms, resources.auctions.consumer_types(self._id))

    def _is_running(self) -> bool:
        try:
            return bool(self._resources.auctions.get(self._id).status == "running")
        except StorageError:
            return True

    def _obtain(self, auction: Auction) -> Epoch | None:
        store, key = self._resources.epochs, (self._id, auction.told)
        row = self._retry_storage(lambda: store.get(*key))
        if row is None:
            if (asked := auction.ask()) is None:
                return None
            row = self._retry_storage(partial(store.open, *key, asked.model_dump_json()))
        if not row.answered:
            answered = self._exchange(Epoch.model_validate_json(row.record))
            row = self._retry_storage(partial(store.close, *key, answered.model_dump_json()))
        return Epoch.model_validate_json(row.record)

    def _exchange(self, asked: Epoch) -> Epoch:
        resources, terms = self._resources, self._terms
        # Read anew each epoch, so that a changed URL or token takes effect mid-auction.
        suppliers = self._retry_storage(lambda: resources.parties.suppliers_of(self._id))
        peers = {row.name: resources.peer(row) for row in suppliers}
        epoch = ask_suppliers(self._calls, self._id, terms, peers, asked)
        contacts = dict.fromkeys(epoch.capacities) | epoch.excluded
        self._retry_storage(lambda: resources.parties.note_contact(contacts))
        for name in epoch.excluded:
            log.warning("supplier excluded", extra={"auction": self._id, "supplier": name})
        return epoch.answered(revenue=self._ask_revenue(asked)) if asked.points else epoch

    def _ask_revenue(self, asked: Epoch) -> list[Trial]:
        terms, revenue = self._terms, self._terms.revenue
        if isinstance(revenue, HttpRevenue):
            answers = self._ask_oracle(revenue, asked)
        else:
            answers = oracles.evaluate(revenue, terms.suppliers, np.array(asked.points))
        noisy = oracles.blur(answers, revenue, terms.suppliers, terms.seed or 0, asked.number)
        return to_entries(noisy)

    def _ask_oracle(self, revenue: HttpRevenue, asked: Epoch) -> Floats:
        store = self._resources.epochs

        def keep(arrived: Mapping[int, Trial]) -> None:
            self._retry_storage(lambda: store.add_trials(self._id, asked.number, arrived))
            if self._resources.stopping.is_set() or not self._is_running():
                raise Abandoned

        oracle = revenue.model_copy(update={"token": self._oracle_token})
        known = self._retry_storage(lambda: store.trials(self._id, asked.number))
        return OracleClient(self._calls, self._id, self._terms, oracle).ask(asked, known, keep)

    def _note_progress(self, auction: Auction, epoch: Epoch) -> None:
        estimate: dict[str, float] = {}
        curves = None
        if epoch.number:
            estimate, model = auction.estimate()
            curves = Curves.of(auction.columns, model, auction.scale).model_dump_json()
        progress = self._id, epoch.number, auction.planned_epochs, json.dumps(estimate), curves
        self._retry_storage(lambda: self._resources.epochs.note_progress(*progress))
        log.info("epoch done", extra={"auction": self._id, "epoch": epoch.number})

    def _decide(self) -> None:
        assert self._auction is not None
        with _fitting_lock():
            result, curves = self._auction.conclude()
        amounts = {row.name: (row.quantity, row.payment) for row in result.suppliers}
        documents = result.model_dump_json(), curves.model_dump_json()
        store = self._resources.auctions
        self._retry_storage(
            lambda: store.decide(self._id, *documents, amounts, outbox.first_retry())
        )

    def _retry_storage(self, work: Callable[[], Done]) -> Done:
        """Waits out a database outage or a full disk, keeping what is in hand."""
        while True:
            try:
                return work()
            except StorageError as error:
                log.error("%s; waiting", error, extra={"auction": self._id})
                if self._resources.stopping.wait(1):
                    raise Abandoned from None

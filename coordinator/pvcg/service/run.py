"""Carries one stored auction forward, an epoch at a time.

Each epoch's questions, then its answers, are stored before anything is done with them. A new `Run`
replays what is stored and asks only for what is missing, so any replica can pick up at any moment.
"""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from pvcg.auction import pool, steps
from pvcg.auction.epoch import Epoch
from pvcg.auction.items.tender import new_auction
from pvcg.auction.result import Result
from pvcg.auction.signatures import SaltedCommitment
from pvcg.auction.stored import epoch_json
from pvcg.auction.terms import AuctionRequest
from pvcg.revenue import oracles
from pvcg.revenue.specs import HttpRevenue
from pvcg.service import outbox, receipts
from pvcg.service.auctions import AuctionService
from pvcg.service.exchange import Exchange
from pvcg.service.resources import Resources
from pvcg.service.watch import Watch
from pvcg.transport.blocking import Abandoned
from pvcg.transport.oracle_client import OracleClient
from pvcg.valuation.readings import to_entries
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import CheckError, PvcgError, StorageError, UnprovedError
from pvcg_shared.targets import whereabouts
from pvcg_shared.wire import Trial

log = logging.getLogger("pvcg.coordinator")
Done = TypeVar("Done")
_OUR_FAULT = "That is a fault in pvcg; please report it. The bids are kept"


class Run:
    def __init__(self, resources: Resources, auction_id: str) -> None:
        """If `resources` hold a lease, it goes on only as long as that does."""
        self._resources, self._id = resources, auction_id
        self._watch = Watch(resources, auction_id)

    def conclude(self) -> None:
        resources = self._resources
        if self._retry_storage(lambda: resources.auctions.get(self._id)).total_payment is None:
            with resources.offloader.running(self._id):
                if not self._decide(self._learn(self._retry_storage(self._load))):
                    return
            if len(self._terms.suppliers) >= pool.LARGE:  # so that no statement waits for this
                self._retry_storage(partial(AuctionService(resources).view, self._id))
        self._retry_storage(lambda: outbox.announce(resources, self._id))
        self._retry_storage(lambda: resources.auctions.move(self._id, "completed"))
        log.info("auction completed", extra={"auction": self._id})

    def _learn(self, auction: steps.Packed) -> steps.Progress:
        """Go through every epoch, and give the auction as it stands after the last."""
        stored = self._retry_storage(lambda: self._resources.epochs.count(self._id))
        number = 0
        questions: str | None = Epoch(number=0).model_dump_json()
        while record := self._obtain(number, questions):
            if number == 0:
                self._opening = Epoch.model_validate_json(record)
            progress = self._compute(partial(steps.learn, record, number + 1 >= stored), auction)
            self._note_progress(progress, number)
            number, auction, questions = number + 1, progress.auction, progress.questions
        return progress

    def _compute(self, work: Callable[[steps.Packed], Done], auction: steps.Packed) -> Done:
        return self._resources.offloader.compute(work, auction, len(self._terms.suppliers))

    def _load(self) -> steps.Packed:
        resources = self._resources
        resources.auctions.begin(self._id)
        row = resources.auctions.get(self._id, "terms")
        self._terms = AuctionRequest.model_validate_json(row.terms)
        self._effort = row.effort
        self._oracle_token = row.sealed_token and resources.vault.read_secret(row.sealed_token)
        stored = row.commitment
        self._commitment = SaltedCommitment.model_validate_json(stored).signed if stored else None
        return steps.Packed(new_auction(self._terms, resources.auctions.consumer_types(self._id)))

    def _obtain(self, number: int, questions: str | None) -> str | None:
        """The answered epoch, or None after the last. Stored questions outrank `questions`."""
        self._watch.check_wanted()
        store, key = self._resources.epochs, (self._id, number)
        row = self._retry_storage(
            partial(store.open, *key, questions) if questions else partial(store.get, *key)
        )
        if row is None:
            return None
        if not row.answered:
            asked = Epoch.model_validate_json(row.record)
            exchange = Exchange(self._resources, self._id, self._terms, asked, self._watch)
            answered = self._retry_storage(partial(self._ask_suppliers, exchange, asked))
            self._retry_storage(self._watch.done_waiting)
            if asked.points:
                answered = answered.answered(revenue=self._ask_revenue(asked))
            row = self._retry_storage(partial(store.close, *key, epoch_json(answered)))
            exchange.withdraw()
        return str(row.record)

    def _ask_suppliers(self, exchange: Exchange, asked: Epoch) -> Epoch:
        if asked.number == 0:
            epoch = exchange.item_bids() if self._terms.items else exchange.capacities()
        else:
            epoch = exchange.reports(self._opening, self._commitment)
        for name in epoch.excluded:
            log.warning("supplier excluded", extra={"auction": self._id, "supplier": name})
        return epoch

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
            self._watch.check_wanted()

        oracle = revenue.model_copy(update={"token": self._oracle_token})
        known = self._retry_storage(lambda: store.trials(self._id, asked.number))
        meanwhile = partial(self._watch.waiting_for, "the revenue oracle")
        client = OracleClient(self._resources.calls, self._id, self._terms, oracle, meanwhile)
        answers = client.ask(asked, known, keep)
        self._retry_storage(self._watch.done_waiting)
        return answers

    def _note_progress(self, progress: steps.Progress, epoch: int) -> None:
        noted = self._id, epoch, progress.planned_epochs, progress.estimate, progress.curves
        self._retry_storage(lambda: self._resources.epochs.note_progress(*noted))
        log.info("epoch done", extra={"auction": self._id, "epoch": epoch})

    def _decide(self, learnt: steps.Progress) -> bool:
        """Store the result and the awards, or else pause the auction and give False.

        The costs are known to the buyer by now, so the auction cannot fairly be held again. No
        fault of the solver's may therefore end it.
        """
        try:
            concluded = self._search(learnt)
        except UnprovedError as error:
            why = f"its search has not yet proved the best purchase ({error})"
        except CheckError as error:
            why = f"its result failed pvcg's own check, and was discarded ({error}). {_OUR_FAULT}"
        except (Abandoned, PvcgError):
            raise
        except Exception as error:
            log.exception("internal error", extra={"auction": self._id})
            why = f"its search met an internal error ({whereabouts(error)}). {_OUR_FAULT}"
        else:
            self._store_outcome(*concluded)
            return True
        self._retry_storage(lambda: self._resources.auctions.pause(self._id, why))
        log.warning("auction paused", extra={"auction": self._id})
        return False

    def _search(self, learnt: steps.Progress) -> tuple[Result, str]:
        conclude = partial(steps.conclude, effort=self._effort)
        if learnt.will_search:
            return pool.stoppably(conclude, learnt.auction, self._watch.check_wanted)
        return self._compute(conclude, learnt.auction)

    def _store_outcome(self, result: Result, curves: str) -> None:
        outcome = self._resources, self._id, self._terms, result, curves
        documents, awards = self._retry_storage(lambda: receipts.sign_outcome(*outcome))
        store = self._resources.auctions
        self._retry_storage(lambda: store.decide(self._id, documents, awards, outbox.FIRST_RETRY))

    def _retry_storage(self, work: Callable[[], Done]) -> Done:
        """Waits out a database outage or a full disk, keeping what is in hand."""
        while True:
            try:
                return work()
            except StorageError as error:
                log.error("%s; waiting", error, extra={"auction": self._id})
                if self._resources.stopping.wait(1):
                    raise Abandoned from None

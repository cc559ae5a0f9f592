"""Trial trainings by federated averaging, on the suppliers' nodes, many at a time."""

import logging
import operator
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message
from numpy.typing import ArrayLike

from . import messages
from .errors import AuctionError, RefusalError
from .grid import SupplierGrid
from .messages import Model, Task, Update

log = logging.getLogger("flwr.pvcg")

_CHECKED_ROWS = 2  # batch normalisation fails on one

Purchase = Mapping[str, int]  # samples, by supplier
Score = float | list[float]


def seed_of(purchase: Purchase) -> int:
    """The same purchase always draws the same samples."""
    return zlib.crc32(repr(sorted(purchase.items())).encode())


@dataclass
class _Trial:
    samples: dict[str, int]  # of the suppliers that it needs
    seed: int
    model: Model
    failed: bool = False
    updates: dict[str, Model] = field(default_factory=dict)  # in this round

    def task(self, name: str) -> Task:
        return Task(self.model, self.samples[name], self.seed)

    def accept(self, name: str, update: Update) -> None:
        """Only a training on the very count that was asked measures this purchase."""
        fault = messages.why_unusable(update.model, self.model)
        if update.samples == self.samples[name] and not fault:
            self.updates[name] = update.model

    def finish_round(self) -> None:
        updates, self.updates = self.updates, {}
        self.failed = updates.keys() != self.samples.keys()
        if not self.failed:
            models = [updates[name] for name in self.samples]
            self.model = _average(models, weights=list(self.samples.values()))


@dataclass
class FedAvgTrials:
    """Called with purchases, it gives the score of each one's model, or None if that failed.

    `score` gives a model's worth in money: one number, or parts that add up to it. The empty
    purchase scores `initial_arrays`. `timeout` is for one round of a whole batch.

    With a `pilot_size`, each node makes up a trial's count from only that many of its rows. If a
    node refuses, the call raises a RefusalError.
    """

    grid: SupplierGrid
    initial_arrays: ArrayRecord
    score: Callable[[ArrayRecord], ArrayLike]
    num_rounds: int = 3
    timeout: float = 3600
    train_config: ConfigRecord = field(default_factory=ConfigRecord)
    seed: Callable[[Purchase], int] = seed_of
    pilot_size: int | None = None

    def __post_init__(self) -> None:
        if self.pilot_size is not None and operator.index(self.pilot_size) < 1:
            raise ValueError(f"pilot_size must be at least 1, not {self.pilot_size}")

    def __call__(self, purchases: Sequence[Purchase]) -> list[Score | None]:
        initial = messages.to_model(self.initial_arrays)
        trials = [_Trial(_bought(each), self.seed(each), initial) for each in purchases]
        for server_round in range(1, self.num_rounds + 1):
            running = [trial for trial in trials if trial.samples and not trial.failed]
            self._run_round(running, server_round)
        scores = [None if trial.failed else self._score(trial.model) for trial in trials]
        log.info("Ran %d trials, of which %d failed", len(scores), scores.count(None))
        return scores

    def check(self, suppliers: Iterable[str]) -> None:
        """Has each node train once, so that a refusal or a fault shows before the trials."""
        initial = messages.to_model(self.initial_arrays)
        count = self.pilot_size or _CHECKED_ROWS
        trials = {name: _Trial({name: count}, 0, initial) for name in suppliers}
        self._run_round(list(trials.values()), server_round=1)
        if failed := [repr(name) for name, trial in trials.items() if trial.failed]:
            raise AuctionError(f"No model came from {', '.join(failed)}; the log above says why.")

    def _run_round(self, trials: Sequence[_Trial], server_round: int) -> None:
        config = ConfigRecord({**self.train_config, messages.SERVER_ROUND: server_round})
        message_type = messages.TRIALS
        if self.pilot_size:
            message_type, config[messages.PILOT_SIZE] = messages.PILOT_TRIALS, int(self.pilot_size)
        needing = _by_supplier(trials)
        contents = {
            name: messages.write_tasks([trial.task(name) for trial in own], config)
            for name, own in needing.items()
        }
        replies = self.grid.exchange(contents, message_type, self.timeout)
        _raise_refusals(replies)
        for name, reply in replies.items():
            _hand_out(name, reply, needing[name])
        for trial in trials:
            trial.finish_round()

    def _score(self, model: Model) -> Score | None:
        try:
            worth = np.asarray(self.score(messages.to_record(model)), float)
        except Exception:  # the user's function may raise anything, and the other trials go on
            log.exception("A trial's model could not be scored")
            return None
        score: Score = worth.tolist()
        return score if np.isfinite(worth).all() else None


def _bought(purchase: Purchase) -> dict[str, int]:
    return {name: count for name, count in purchase.items() if count}


def _by_supplier(trials: Sequence[_Trial]) -> dict[str, list[_Trial]]:
    needing: dict[str, list[_Trial]] = {}
    for trial in trials:
        for name in trial.samples:
            needing.setdefault(name, []).append(trial)
    return needing


def _raise_refusals(replies: Mapping[str, Message]) -> None:
    reasons = {name: messages.read_refusal(reply) for name, reply in replies.items()}
    if refusals := [f"{name!r} refused: {why}." for name, why in reasons.items() if why]:
        raise RefusalError(" ".join(refusals))


def _hand_out(name: str, reply: Message, trials: Sequence[_Trial]) -> None:
    """Gives each trial its update from the supplier's reply."""
    if reply.has_error():
        log.warning("%r failed its trials: %s", name, reply.error.reason)
        return
    try:
        for trial, update in zip(trials, messages.read_updates(reply.content), strict=True):
            trial.accept(name, update)
    except (LookupError, TypeError, ValueError, EOFError):
        log.warning("%r sent a reply that does not match its trials", name)
    if unusable := sum(name not in trial.updates for trial in trials):
        hint = "; its own log may say why"
        log.warning("%r gave no model, on the samples asked, for %d trials%s", name, unusable, hint)


def _average(models: Sequence[Model], weights: Sequence[int]) -> Model:
    """As in Flower's FedAvg, floats keep their precision and integers become floats."""
    averaged = {}
    for key, first in models[0].items():
        mean = np.average([model[key] for model in models], axis=0, weights=weights)
        averaged[key] = np.asarray(mean, np.result_type(first, 1.0))
    return averaged

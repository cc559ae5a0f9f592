"""Runs a user's trials through joblib, and logs each one as it ends."""

import inspect
import pickle
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs

from pvcg.valuation.failures import UNUSABLE, Failure, FailureLog
from pvcg.valuation.learning import Tried
from pvcg.valuation.log import Entry, TrialLog
from pvcg.valuation.scores import SOURCE, Score, read_score
from pvcg_shared.coroutines import run_coroutine
from pvcg_shared.errors import AuctionError, InputError, PvcgError

Counts = dict[str, int]


class Outcome(NamedTuple):
    number: int
    counts: Counts
    score: Score | None
    failure: Failure | None = None
    error: BaseException | None = None


@dataclass(frozen=True)
class Function:
    """With `batch`, it takes a list of up to so many purchases, and gives a score for each."""

    call: Callable[[Any], Any]
    order: Sequence[str]  # of the suppliers, as the user listed them
    batch: int | None = None

    def argument(self, number: int, counts: Counts) -> Any:
        """Return what the user's function gets for this trial."""
        return {name: counts[name] for name in self.order}

    def run(self, purchases: Mapping[int, Counts]) -> list[Outcome]:
        """This may be in another process. An error of our own ends the valuation."""
        given = [self.argument(number, counts) for number, counts in purchases.items()]
        try:
            answer = self.call(given if self.batch else given[0])
            answer = run_coroutine(answer) if inspect.iscoroutine(answer) else answer
        except PvcgError:
            raise
        except Exception as error:
            failed = Failure.of(error), _portable(error)
            return [Outcome(*each, None, *failed) for each in purchases.items()]
        answers = answer if self.batch else [answer]
        if not hasattr(answers, "__len__") or len(answers) != len(purchases):
            raise InputError(
                f"with batch, {SOURCE} must give a list with a score for each purchase"
            )
        return [
            Outcome(*each, score, UNUSABLE if score is None else None)
            for each, score in zip(purchases.items(), map(read_score, answers), strict=True)
        ]


def _portable(error: Exception) -> Exception:
    """The error, or a stand-in if it could not come back from another process."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return error


@dataclass
class Runner:
    """A source of trials: from the log if they are there, and else from the function."""

    function: Function
    log: TrialLog
    n_jobs: int | None
    on_trial: Callable[[int], None]  # is told how many are done
    last_failure: Outcome | None = None
    _failures: FailureLog = field(default_factory=lambda: FailureLog(SOURCE))

    def __call__(self, first: int, purchases: Sequence[Counts]) -> list[Tried]:
        wanted, entries = dict(enumerate(purchases, first)), self.log.entries
        self.on_trial(len(entries))
        missing = {number: counts for number, counts in wanted.items() if number not in entries}
        # Alone and first, so that no training is paid for if it fails.
        for number in [number for number, counts in missing.items() if not any(counts.values())]:
            self._try_empty(number, missing.pop(number))
        try:
            for outcome in self._outcomes(missing):
                self._keep(outcome)
        except (BrokenExecutor, pickle.PicklingError) as error:
            raise self._explained(error) from error
        return [Tried(entries[n].counts, entries[n].score, entries[n].cause) for n in wanted]

    def _explained(self, error: Exception) -> PvcgError:
        """Turn joblib's complaint about its workers into one about the trial."""
        if isinstance(error, pickle.PicklingError):
            return InputError(
                f"{SOURCE} cannot be sent to another process, since it holds something such as a "
                "lock or an open connection; make that inside the function, or leave n_jobs out"
            )
        kept = (
            f"The {len(self.log.entries):,} finished trials are in {self.log.path}, so the same "
            "call goes on from there."
            if self.log.path
            else "Set storage, so that finished trials are kept."
        )
        return AuctionError(
            "a process that ran trials died. It may have run out of memory, so lower n_jobs; or "
            f"{SOURCE} crashed or could not be loaded there, which n_jobs=1 would show. {kept}"
        )

    def _try_empty(self, number: int, counts: Counts) -> None:
        [outcome] = self.function.run({number: counts})
        if outcome.failure:
            raise InputError(
                f"with nothing bought, {SOURCE} {outcome.failure}\nIf it cannot score that, set "
                "baseline to the score that you would have without buying anything."
            ) from outcome.error
        self._keep(outcome)

    def _keep(self, outcome: Outcome) -> None:
        failure = outcome.failure or Failure("")
        self.log.add(
            Entry(
                number=outcome.number,
                counts=outcome.counts,
                score=outcome.score,
                cause=failure.cause,
                message=failure.message,
            )
        )
        if outcome.failure:
            self.last_failure = outcome
            self._failures.note(outcome.failure)
        self.on_trial(len(self.log.entries))

    def _outcomes(self, purchases: Mapping[int, Counts]) -> Iterator[Outcome]:
        calls = _pieces(list(purchases.items()), self.function.batch or 1)
        jobs = [delayed(self.function.run)(dict(call)) for call in calls]
        # joblib would hand over large arrays read-only, and a trial may shuffle its own in place.
        workers = partial(Parallel, self.n_jobs, max_nbytes=None)
        try:
            parallel = workers(return_as="generator_unordered", batch_size=1)
        except ValueError:  # a back end such as Ray's hands over no result until it has all
            rounds = _pieces(jobs, effective_n_jobs(self.n_jobs))
            done = chain.from_iterable(workers()(each) for each in rounds)
            return chain.from_iterable(done)
        return chain.from_iterable(parallel(jobs) if jobs else ())


def _pieces(items: list[Any], size: int) -> list[list[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]

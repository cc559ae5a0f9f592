"""From trials to a valuation. Where the trials come from is the caller's affair."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pvcg.mechanism.worth.estimate import Estimate
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg.mechanism.worth.survey import Survey, batch_ends
from pvcg.notices import ResultWarning
from pvcg.valuation import findings
from pvcg.valuation.judging import judge
from pvcg.valuation.saved import FORMAT_VERSION
from pvcg.valuation.saved_model import SavedModel
from pvcg.valuation.scores import Parts, Score
from pvcg.valuation.tally import Tally
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError, InputError
from pvcg_shared.schema import listed

_DIGITS, _REFIT_DIGITS = 9, 6  # of the saved figures; far more than the trials tell


class Tried(NamedTuple):
    counts: Mapping[str, int]
    score: Score | None  # None if it failed
    cause: str = ""


# Takes the first trial's number, and the purchases that the survey would like next.
Source = Callable[[int, Sequence[dict[str, int]]], Sequence[Tried]]


@dataclass(frozen=True)
class Plan:
    capacities: Mapping[str, int]
    trials: int
    price: float | None
    baseline: float | None
    lower_is_better: bool
    seed: int
    earlier: Sequence[Tried] = ()  # the trials before an extension
    first: int = 0  # the number of the extension's first trial
    newcomers: Sequence[str] = ()  # the suppliers that the extension adds, or has more of


def learn(plan: Plan, source: Source) -> dict[str, Any]:
    """The keys of a saved valuation."""
    return _Learning(plan).run(source)


class _Learning:
    def __init__(self, plan: Plan) -> None:
        # In order of name, so that the order in which they were listed changes nothing.
        self._plan, self._names = plan, sorted(plan.capacities)
        self._capacities = np.array([plan.capacities[name] for name in self._names], float)
        self._survey = Survey(self._capacities, plan.price, plan.seed)
        self._tally = Tally(self._names, plan.trials, plan.baseline, plan.lower_is_better)
        self._parts, self._causes = Parts(), dict[str, None]()

    def run(self, source: Source) -> dict[str, Any]:
        plan, done = self._plan, self._plan.first
        self._recall(plan.earlier)
        newcomers = np.flatnonzero(np.isin(self._names, plan.newcomers))
        ask = partial(self._survey.ask_about, newcomers) if plan.first else self._survey.ask
        skips_empty = plan.baseline is not None and not plan.first
        ends = batch_ends(len(newcomers) or len(self._names), plan.trials - done + skips_empty)
        for batch, size in enumerate(np.diff(ends, prepend=0).tolist()):
            with one_thread():
                wanted = self._tally.needed(ask(batch, size))[: plan.trials - done]
            purchases = [dict(zip(self._names, map(int, row), strict=True)) for row in wanted]
            tried = source(done, purchases)
            done += len(tried)
            self._tell(tried, final=done >= plan.trials)
        with one_thread():
            return self._conclude()

    def _recall(self, earlier: Sequence[Tried]) -> None:
        """Learn from trials that were already run, in batches as if they were new."""
        for start, end in pairwise([0, *batch_ends(len(self._names), len(earlier))]):
            if batch := earlier[start:end]:
                self._tell(batch, final=False)

    def _tell(self, tried: Sequence[Tried], final: bool) -> None:
        points = np.array(
            [[each.counts.get(name, 0) for name in self._names] for each in tried], float
        )
        scores = [self._parts.in_order(each.score, any(each.counts.values())) for each in tried]
        self._causes |= dict.fromkeys(each.cause for each in tried if each.score is None)
        fitted = self._tally.record(points, scores)
        if self._tally.baseline is None:
            raise InputError(
                "no trial bought nothing; set baseline to the score that you would have without "
                "buying anything"
            )
        with one_thread():
            self._survey.tell(*fitted, final)

    def _conclude(self) -> dict[str, Any]:
        survey, tally = self._survey, self._tally
        if not survey.predictions:
            raise AuctionError("too few trials succeeded to check a fit against; allow more")
        model = self._saved(survey.revenue(), _DIGITS)
        refits = [self._saved(each, _REFIT_DIGITS) for each in survey.selection.refits()]
        revenue, *others = (each.revenue(range(len(self._names))) for each in (model, *refits))
        later = survey.predictions[-findings.later_count(len(survey.predictions)) :]
        error = float(np.sqrt(np.mean([(each.predicted - each.measured) ** 2 for each in later])))
        return {
            "format_version": FORMAT_VERSION,
            "suppliers": supplier_figures(revenue, self._plan.capacities, tally.units),
            "parts": self._parts.of_ridges(survey.selection.groups),
            "trials": tally.succeeded,
            "trials_failed": tally.failed,
            "baseline": tally.baseline,
            "lower_is_better": self._plan.lower_is_better,
            "warnings": self._warnings(revenue, others),
            "prediction_error": error,
            "trial_noise": survey.noise(len(later), error),
            "predictions": [rounded(each._asdict()) for each in survey.predictions],
            "model": model,
            "refits": refits,
            "needed": tally.needed_groups(),
        }

    def _saved(self, revenue: FittedRevenue, digits: int) -> SavedModel:
        fitted = SavedModel.of(revenue).model_dump()
        limits = np.minimum(fitted["limits"], self._capacities).tolist()
        return SavedModel.model_validate(rounded(fitted, digits) | {"limits": limits})

    def _warnings(self, revenue: Estimate, refits: Sequence[Estimate]) -> list[ResultWarning]:
        causes = f" The function {listed(list(self._causes), 3)}."
        failures = self._tally.failure_warnings(causes) + self._tally.gap_warnings()
        if misread := self._tally.score_warnings():  # no model fits such scores
            return misread + failures
        return [*judge(self._survey, revenue, refits, self._names, self._capacities), *failures]


def supplier_figures(
    revenue: Estimate, capacities: Mapping[str, int], units: Floats
) -> list[dict[str, Any]]:
    """Return a valuation's `suppliers`. The revenue and the trials' units are in order of name."""
    names = sorted(capacities)
    most = np.array([capacities[name] for name in names], float)
    lost = findings.leave_one_out(revenue, most)
    shapley = findings.shapley_by_part(revenue, most).sum(axis=1)
    figures = {
        name: {"trial_units": units[k], "leave_one_out": lost[k], "shapley": shapley[k]}
        for k, name in enumerate(names)
    }
    return [{"name": name, "capacity": capacities[name], **figures[name]} for name in capacities]


def one_thread() -> Any:
    """The matrices are small, so more threads only burn time. The trials keep all of theirs."""
    return threadpool_limits(1, "blas")


def rounded(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, dict):
        return {key: rounded(each, digits) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(each, digits) for each in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value

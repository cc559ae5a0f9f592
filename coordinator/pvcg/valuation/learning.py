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
from pvcg.notices import ResultWarning, warning
from pvcg.valuation import findings
from pvcg.valuation.saved import FORMAT_VERSION
from pvcg.valuation.saved_model import SavedModel
from pvcg.valuation.scores import Parts, Score
from pvcg.valuation.tally import Tally
from pvcg_shared.arrays import Floats
from pvcg_shared.errors import AuctionError, InputError
from pvcg_shared.schema import listed

# A valuation predicts badly if it misses by over this share of a usual worth, or by over this share
# of what a guess of the mean would.
_BAD_MISS, _BARELY_BETTER = 0.1, 0.8
_DIGITS = 9  # of the saved figures; far more than the trials tell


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
        fitted = SavedModel.of(survey.revenue()).model_dump()
        model = SavedModel.model_validate(
            rounded(fitted) | {"limits": np.minimum(fitted["limits"], self._capacities).tolist()}
        )
        revenue = model.revenue(range(len(self._names)))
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
            "warnings": self._warnings(revenue, error),
            "prediction_error": error,
            "trial_noise": survey.noise(len(later), error),
            "predictions": [rounded(each._asdict()) for each in survey.predictions],
            "model": model,
        }

    def _warnings(self, revenue: FittedRevenue, error: float) -> list[ResultWarning]:
        causes = f" The function {listed(list(self._causes), 3)}."
        failures = self._tally.failure_warnings(causes)
        if misread := self._tally.score_warnings():  # no model fits such scores
            return misread + failures
        concerns = self._survey.selection.concerns()
        found = [
            warning(code, [self._names[k] for k in about])
            for code, about in concerns
            if code == "suppliers_overlap"
        ]
        measured = np.array([each.measured for each in self._survey.predictions])
        usual = float(np.abs(measured).mean())
        if error > min(_BAD_MISS * usual, _BARELY_BETTER * self._survey.spread()):
            details = f"{error:,.4g} as a rule, where a trial was worth about {usual:,.4g}."
            if not self._survey.selection.groups.any():
                details += " A score in parts, such as one for each class, would be learnt better."
            found.append(warning("valuation_predicts_badly", details=details))
        if units := findings.flat_from(revenue, self._capacities):
            details = f"{max(units, 1):,.0f} units from each supplier."
            found.append(warning("worth_stops_rising", details=details))
        return found + failures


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


def rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(rounded, value))
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value

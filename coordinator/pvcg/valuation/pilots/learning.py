"""From trials on pilots to a valuation."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from pvcg.mechanism.worth.learning_curves import reach as reaching
from pvcg.mechanism.worth.learning_curves.fit import Fit
from pvcg.mechanism.worth.learning_curves.law import Columns
from pvcg.mechanism.worth.learning_curves.revenue import CurveRevenue
from pvcg.mechanism.worth.learning_curves.survey import (
    PilotSurvey,
    Wanted,
    batch_ends,
)
from pvcg.mechanism.worth.learning_curves.trials import Trials
from pvcg.mechanism.worth.ridge_sums.parts import group_parts
from pvcg.mechanism.worth.survey import Prediction
from pvcg.notices import ResultWarning
from pvcg.valuation import findings
from pvcg.valuation.learning import Plan, Source, one_thread, rounded, supplier_figures
from pvcg.valuation.log import Entry
from pvcg.valuation.pilots import advice
from pvcg.valuation.pilots.draws import PilotLog, shared_rows
from pvcg.valuation.pilots.saved import MOST_CURVES, SavedCurves
from pvcg.valuation.saved import FORMAT_VERSION
from pvcg.valuation.scores import Parts, Score
from pvcg.valuation.tally import Tally
from pvcg_shared.arrays import Floats, Ints, stream
from pvcg_shared.errors import AuctionError, InputError
from pvcg_shared.schema import listed

_MEMBER_PAIRS = 4
_LEAST_FITTED = 4  # trials
_NUMBERS_IN_A_FIT = 3_000_000  # trials × curves × parameters; beyond it, parts share curves


class PilotLearning:
    """Runs the trials that a plan allows, and gives the keys of a saved valuation.

    `best` is a perfect model's score, if that is known. `most` bounds what may be bought.
    """

    def __init__(
        self, plan: Plan, log: PilotLog, best: Score | None, most: Mapping[str, int]
    ) -> None:
        # In order of name, so that the order in which they were listed changes nothing.
        self._plan, self._log, self._names = plan, log, sorted(plan.capacities)
        self._best, self._sign = best, -1 if plan.lower_is_better else 1
        self._most, self._pilots = self._in_order(most), self._in_order(log.sizes)
        self._tally = Tally(self._names, plan.trials, plan.baseline, plan.lower_is_better)
        self._parts, self._causes = Parts(), dict[str, None]()
        self._entries: list[Entry] = []  # that bought something, and did not fail
        self._scores: list[Floats] = []
        self._predictions: list[Prediction] = []
        self._fit: Fit | None = None
        self._groups: Ints = np.zeros(1, int)  # the curve of each part

    def run(self, source: Source) -> dict[str, Any]:
        plan, log = self._plan, self._log
        survey = PilotSurvey(self._most, self._pilots, plan.price)
        self._tell(log.earlier)
        first = log.first
        is_empty_new = not any(not any(each.counts.values()) for each in log.earlier)
        if plan.baseline is None and is_empty_new:
            self._tell(self._try(source, first, [Wanted(0 * self._most, 0 * self._most)]))
            first += 1
        for start, end in pairwise([0, *batch_ends(len(self._names), plan.trials - first)]):
            rng = stream(plan.seed, "pilot survey", first + start)
            with one_thread():
                size = end - start
                is_opening = not start and not log.earlier
                wanted = (
                    survey.opening(size, rng) if is_opening else survey.later(self._fit, size, rng)
                )
            self._tell(self._try(source, first + start, wanted))
        with one_thread():
            return self._conclude()

    def _in_order(self, counts: Mapping[str, int]) -> Floats:
        return np.array([counts.get(name, 0) for name in self._names], float)

    def _by_name(self, counts: Floats) -> dict[str, int]:
        return dict(zip(self._names, map(int, counts), strict=True))

    def _try(self, source: Source, first: int, wanted: Sequence[Wanted]) -> list[Entry]:
        for number, each in enumerate(wanted, first):
            self._log.plan(number, self._by_name(each.distinct))
        source(first, [self._by_name(each.counts) for each in wanted])
        return [self._log.entries[first + k] for k in range(len(wanted))]

    def _tell(self, entries: Sequence[Entry]) -> None:
        """Predict these trials by the fit so far, and then fit them too."""
        if not entries:
            return
        counts = np.array([self._in_order(each.counts) for each in entries])
        scores = [self._parts.in_order(each.score, any(each.counts.values())) for each in entries]
        self._causes |= dict.fromkeys(each.cause for each in entries if each.score is None)
        self._tally.record(counts, scores)
        known = len(self._entries)
        for entry, score in zip(entries, scores, strict=True):
            if score is not None and any(entry.counts.values()):
                self._entries.append(entry)
                self._scores.append(self._sign * np.atleast_1d(score))
        if len(self._entries) < _LEAST_FITTED or self._tally.baseline is None:
            return
        with one_thread():
            trials = self._trials(self._tally.baseline)
            if self._fit:
                new = trials.where(np.arange(len(trials)) >= known)
                pairs = zip(self._fit.gains(new).tolist(), new.gains.tolist(), strict=True)
                self._predictions += [Prediction(known, *pair) for pair in pairs]
            self._fit = Fit.of(trials, self._best_by_curve(), stream(self._plan.seed, "fit"))

    def _trials(self, baseline: float) -> Trials:
        entries, scores = self._entries, np.array(self._scores)
        room = _NUMBERS_IN_A_FIT // (len(entries) * Columns(len(self._names)).width)
        self._groups = group_parts(scores, int(np.clip(room, 2, MOST_CURVES)))
        distinct = [{name: d.distinct for name, d in each.pilots.items()} for each in entries]
        return Trials(
            counts=np.array([self._in_order(each.counts) for each in entries]),
            distinct=np.array([self._in_order(each) for each in distinct]),
            scores=self._by_curve(scores),
            shared_rows=shared_rows(entries, self._log.sizes),
            baseline=self._sign * baseline,
            pilots=self._pilots,
        )

    def _by_curve(self, parts: Floats) -> Floats:
        return np.asarray(parts @ np.eye(self._groups.max() + 1)[self._groups])

    def _best_by_curve(self) -> Floats | None:
        if self._best is None:
            return None
        best = self._best
        if isinstance(best, float) or len(self._groups) == 1:
            return self._sign * np.array([self._parts.in_order(best, is_bought=False)])
        try:
            return self._by_curve(self._sign * np.array(self._parts.in_order(best, is_bought=True)))
        except InputError:
            raise InputError(
                "best must be one number, or have the parts that train gives"
            ) from None

    def _conclude(self) -> dict[str, Any]:
        fit, tally, rng = self._fit, self._tally, stream(self._plan.seed, "members")
        if not (fit and self._predictions):
            raise AuctionError("too few trials succeeded to check a fit against; allow more")
        members = fit.members(_MEMBER_PAIRS, rng)
        test = reaching.backward_test(fit, self._best_by_curve(), rng)
        reach = reaching.reach(fit, members, test)
        limits = np.minimum(np.floor(reach * self._pilots), self._most)
        later = self._predictions[-findings.later_count(len(self._predictions)) :]
        error = float(np.sqrt(np.mean([(each.predicted - each.measured) ** 2 for each in later])))
        model = _saved(CurveRevenue.of(fit, members, limits, test.doubt if test else error))
        revenue = model.revenue(range(len(self._names)))
        sizes, advised = self._advice(revenue)
        pilots = {
            name: {
                "rows": self._log.sizes[name],
                "limit": limit,
                "most": int(most),
                "enlarge_to": sizes.get(name),
            }
            for name, limit, most in zip(self._names, model.limits, self._most, strict=True)
        }
        causes = f" The function {listed(list(self._causes), 3)}."
        scatter = (fit.gains(fit.trials) - fit.trials.gains)[-len(later) :]
        return {
            "format_version": FORMAT_VERSION,
            "suppliers": supplier_figures(revenue, self._plan.capacities, tally.units),
            "parts": self._parts.of_ridges(self._groups),
            "trials": tally.succeeded,
            "trials_failed": tally.failed,
            "baseline": tally.baseline,
            "lower_is_better": self._plan.lower_is_better,
            "warnings": (tally.score_warnings() or advised) + tally.failure_warnings(causes),
            "prediction_error": error,
            "trial_noise": min(float(np.sqrt(np.mean(scatter**2))), error),
            "predictions": [rounded(each._asdict()) for each in self._predictions],
            "model": model,
            "refits": model.members(),
            "projection": {
                "pilots": pilots,
                "reach": rounded(reach),
                "backward_test": test and rounded(test._asdict()),
                "use_of_repeats": rounded(reaching.use_of_repeats(fit)),
            },
        }

    def _advice(self, revenue: CurveRevenue) -> tuple[dict[str, int], list[ResultWarning]]:
        """Return the size to which each pilot should grow, and the warning that says so."""
        code, growth = "pilots_too_small", advice.against_luck(revenue, self._pilots)
        if not growth.any() and self._plan.price:
            is_held = advice.held_at_price(revenue, self._plan.price) & (
                revenue.limits < self._most
            )
            code, growth = "pilot_limit", advice.LEAST_GROWTH * is_held
        wanted = self._by_name(np.minimum(np.ceil(growth * self._pilots), self._most))
        sizes = {name: rows for name, rows in wanted.items() if rows > self._log.sizes[name]}
        return sizes, advice.enlarge(code, sizes)


def _saved(revenue: CurveRevenue) -> SavedCurves:
    keys = {key: np.asarray(value).tolist() for key, value in asdict(revenue).items()}
    del keys["listed"], keys["scale"]
    return SavedCurves(kind="learning curves", **rounded(keys) | {"baseline": revenue.baseline})

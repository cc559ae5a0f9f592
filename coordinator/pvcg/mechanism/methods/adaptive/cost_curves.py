"""All the suppliers' curves together: who is fitted when, by which workers, and any warnings."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pvcg.mechanism.concerns import Concern
from pvcg.mechanism.costs import questions
from pvcg.mechanism.costs.learner import CostLearner, KnownCost, Standing
from pvcg.mechanism.costs.report_checks import PValues, p_values
from pvcg.mechanism.curve_fits.posterior import Posterior, Task, draw_all, fit_all
from pvcg.mechanism.curves import Curve, Supply
from pvcg.mechanism.methods.adaptive import intervals
from pvcg.mechanism.methods.protocol import Brief
from pvcg_shared.arrays import Floats, stream

_FALSE_ALARMS = 0.005  # chance per auction, for each test of the reports
_SLACKS = 3  # a drawn price may lie this many times its slack from the fitted ones
_KEPT_POINTS = 32


class CostCurves:
    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._all = [_learner(brief, k) for k in range(len(brief.names))]
        self._p_values: dict[int, PValues] = {}

    @property
    def _asked(self) -> dict[int, CostLearner]:
        pairs = enumerate(self._all)
        return {k: each for k, each in pairs if isinstance(each, CostLearner) and each.capacity}

    @property
    def are_known(self) -> bool:
        return not self._asked

    @property
    def curves(self) -> list[Curve]:
        return [each.curve for each in self._all]

    def exclude(self, supplier: int) -> None:
        self._all[supplier].capacity = 0

    def ask(self, epoch: int, count: int, standings: Sequence[Standing] | None) -> list[Floats]:
        quantities: list[Floats] = [np.zeros(0)] * len(self._all)
        if not count:
            return quantities
        asked = self._asked
        learners = list(asked.values())
        if standings is None:
            placed = questions.opening(learners, count)
        else:
            placed = questions.later(learners, [standings[k] for k in asked], epoch, count)
        for k, own in zip(asked, placed, strict=True):
            quantities[k] = own
        return quantities

    def tell(
        self,
        quantities: Sequence[Floats],
        reports: Sequence[Floats],
        careful: bool,
        standings: Sequence[Standing] | None,
    ) -> None:
        """With `standings`, a curve that does not matter waits for a later fit."""
        tasks = {}
        for k, learner in self._asked.items():
            learner.tell(quantities[k], reports[k])
            is_due = careful or standings is None or learner.is_due(standings[k])
            if is_due and (task := learner.task(careful)):
                tasks[k] = task
        asked, fits = self._asked, self._brief.spread(_fit, list(tasks.values()))
        for k, (fit, found) in zip(tasks, fits, strict=True):
            asked[k].fit, self._p_values[k] = fit, found

    def draw(self, count: int, standings: Sequence[Standing] | None) -> list[Supply]:
        """Markets that the reports allow. With `standings`, each curve is kept only near the
        prices, which makes a large market far quicker to clear."""
        rows = [(curve.quantities, curve.marginals) for curve in self.curves]
        wanted = {}
        for k, learner in self._asked.items():
            standing = standings[k] if standings else None
            if standing is None or learner.matters(standing):
                wanted[k] = self._brief.names[k], learner.fit, standing
            else:
                grid, mean = rows[k]
                rows[k] = grid[[0, -1]], np.full(2, np.trapezoid(mean, grid) / grid[-1])
        drawn = self._brief.spread(partial(_draw, self._brief.seed, count), [*wanted.values()])
        for k, row in zip(wanted, drawn, strict=True):
            rows[k] = row
        return intervals.drawn_supplies(count, rows)

    def concerns(self) -> list[Concern]:
        asked = self._asked
        level = _FALSE_ALARMS / max(len(asked), 1)
        dropped = [k for k, each in asked.items() if each.fit.levels.dropped_much]
        # Where outliers are that common, some agree with each other and stay, and look like a fall.
        judged = sorted(asked.keys() - set(dropped))
        found = {
            "reports_not_monotone": [k for k in judged if self._p_values[k].falling < level],
            "reports_drift": [k for k in asked if self._p_values[k].drifting < level],
            "reports_dropped": dropped,
        }
        return [Concern(code, about) for code, about in found.items() if about]


def _fit(tasks: Sequence[Task]) -> list[tuple[Posterior, PValues]]:
    pairs = zip(tasks, fit_all(tasks), strict=True)
    return [
        (fit, p_values(task.reports, fit) if task.careful else PValues()) for task, fit in pairs
    ]


def _draw(
    seed: int, count: int, wanted: Sequence[tuple[str, Posterior, Standing | None]]
) -> list[tuple[Floats, Floats]]:
    streams = [stream(seed, "draws", name) for name, _, _ in wanted]
    drawn = draw_all([fit for _, fit, _ in wanted], count, streams)
    return [
        _near_prices(fit.grid, curves, standing) if standing else (fit.grid, curves)
        for (_, fit, standing), curves in zip(wanted, drawn, strict=True)
    ]


def _near_prices(grid: Floats, curves: Floats, standing: Standing) -> tuple[Floats, Floats]:
    """What lies below every price becomes one block of the same cost, and the rest is thinned."""
    margin = _SLACKS * standing.slack
    below = int((curves.max(axis=0) < standing.price - margin).sum())
    above = int((curves.min(axis=0) > standing.highest + margin).sum())
    first, last = max(below - 1, 0), min(len(grid) - above, len(grid) - 1)
    kept = np.unique(np.append(np.linspace(first, last, _KEPT_POINTS).astype(int), len(grid) - 1))
    block = np.trapezoid(curves[:, : first + 1], grid[: first + 1]) / (grid[first] or 1)
    block = np.minimum(block, curves[:, first])
    return np.r_[0, grid[first], grid[kept]], np.column_stack([block, block, curves[:, kept]])


def _learner(brief: Brief, supplier: int) -> CostLearner | KnownCost:
    if supplier in brief.known_costs:
        return KnownCost(brief.known_costs[supplier])
    capacity = float(brief.capacities[supplier])
    start = stream(brief.seed, "design", brief.names[supplier]).random()
    return CostLearner(
        capacity, start, bool(brief.market.lots and brief.market.lots.bound[supplier])
    )

"""How many reports and revenue queries each epoch takes."""

import numpy as np

from pvcg.mechanism.curve_fits import schedule
from pvcg.mechanism.methods.protocol import Brief

_MOST_EPOCHS = 12
_LEAST_PER_EPOCH = 9  # reports or gradients: three questions, three times each
_GROWTH = 1.6  # from epoch to epoch, in an auction that may stop early
_SUM_EPOCHS = 5  # a sum's trials go where its last fit points, so it needs several more fits
_LEAST_TRIALS = 8  # in an epoch that learns a sum
_OPENING_PARTS = 0.2  # the share of the trials that are placed before any fit, with parts


class Budgets:
    """`reports` is for each supplier. Both arrays have an entry for each possible epoch."""

    def __init__(self, brief: Brief) -> None:
        epochs = int(np.clip(brief.max_reports // _LEAST_PER_EPOCH, 2, schedule.MAX_EPOCHS))
        growth = _GROWTH if brief.tolerance else 1.0
        self.reports, self.queries = np.zeros((2, _MOST_EPOCHS), int)
        self.reports[:epochs] = schedule.per_epoch(brief.max_reports, epochs, growth)
        if not isinstance(brief.revenue, str):
            return
        budget = brief.max_revenue_queries
        if brief.revenue == "parts":
            self.queries[0] = max(int(_OPENING_PARTS * budget), _LEAST_TRIALS)
            self._spread(1, budget - int(self.queries[0]))
            return
        # An epoch of values must be enough to fit every weight, and the curve.
        least, fewest_epochs = (2 * len(brief.names) + 5, 1)
        if brief.revenue == "gradients":
            least, fewest_epochs = _LEAST_PER_EPOCH, 2
        asking = int(np.clip(budget // least, fewest_epochs, epochs))
        self.queries[:asking] = schedule.per_epoch(budget, asking, growth)

    @property
    def epochs(self) -> int:
        return int(np.flatnonzero(self.reports + self.queries)[-1]) + 1

    def follow(self, epoch: int, reports: int, queries: int) -> None:
        """Takes what an epoch really asked. If that was planned by another release, the epochs
        after it share what is left. An epoch in which nobody could be asked counts as planned."""
        room = (0, max(epoch + 1 + _SUM_EPOCHS - len(self.reports), 0))
        self.reports, self.queries = np.pad(self.reports, room), np.pad(self.queries, room)
        for plan, asked in ((self.reports, reports), (self.queries, queries)):
            if asked != plan[epoch] and (asked or (plan is self.queries and reports)):
                left = max(int(plan[epoch:].sum()) - asked, 0)
                later = max(min(int(np.count_nonzero(plan[epoch + 1 :])), left // _LEAST_TRIALS), 1)
                plan[epoch:], plan[epoch] = 0, asked
                plan[epoch + 1 : epoch + 1 + later] = schedule.per_epoch(left, later)

    def replan_for_sum(self, told: int) -> None:
        """Spreads the queries that are left after `told` epochs, over more epochs if need be."""
        self._spread(told, int(self.queries[told:].sum()))

    def _spread(self, first: int, budget: int) -> None:
        reporting = int(np.count_nonzero(self.reports))
        last = min(max(reporting, first + _SUM_EPOCHS), max(_MOST_EPOCHS, first + 1))
        epochs = int(np.clip(budget // _LEAST_TRIALS, 1, last - first))
        self.queries[first:] = 0
        self.queries[first : first + epochs] = schedule.per_epoch(budget, epochs)

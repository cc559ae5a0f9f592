"""Buys the rows of the two real tables: with and without a price cap, and then a second time.

Each run values with other seeds. A valuation from ten times the trials stands in for the truth
when the payments' intervals are judged, and rows that no trial scored on judge the purchase.
"""

from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import runs
from benchmarks.tabular import JOBS, Job
from pvcg.lab.markets import column

_TRIALS, _REFERENCE_TRIALS = 400, 4000
_CAPS = None, 2.5, 1.5  # times the mean ask
_SPLIT = 4  # lower ones chose the design
_REFERENCE_SEED = 1000


class Purchase(NamedTuple):
    net_gain: float  # the real worth less the cost
    kept: float  # the real worth less the payments
    paid: float
    paid_again: float  # at the same prices, with the first purchase owned
    held: int  # intervals that held the reference's payment,
    judged: int  # of the suppliers that either valuation pays
    half_width: float  # of the intervals, in shares of the payments


def valued(name: str, trials: int, seed: int) -> pvcg.Valuation:
    job = JOBS[name](_SPLIT)
    trial = partial(job.trial, seed=seed)
    return pvcg.value(trial, job.capacities, trials=trials, price=job.mean_price, seed=seed)


def cleared(job: Job, valuation: pvcg.Valuation, cap: float | None, **more: Any) -> Any:
    market = {"revenue": valuation, "suppliers": job.suppliers(), "quantity_step": 1}
    return pvcg.clear(market, max_price=cap and cap * job.mean_price, **more)


def bought(job: Job, valuation: pvcg.Valuation, cap: float | None, reference: Any) -> Purchase:
    result = cleared(job, valuation, cap)
    counts = {row.name: round(row.quantity) for row in result.suppliers}
    worth, again = job.real_worth(counts), cleared(job, valuation, cap, owned=counts)
    (low, high), true = column(result, "payment_interval").T, column(reference, "payment")
    is_paid = true + column(result, "payment") > 0
    return Purchase(
        net_gain=worth - job.cost(counts),
        kept=worth - result.total_payment,
        paid=result.total_payment,
        paid_again=again.total_payment,
        held=np.count_nonzero(is_paid & (low <= true) & (true <= high)),
        judged=np.count_nonzero(is_paid),
        half_width=(high - low).sum() / 2 / (result.total_payment or np.nan),
    )


def show(name: str, seeds: int) -> None:
    job, parallel = JOBS[name](_SPLIT), Parallel(-1)
    cases = [(_REFERENCE_TRIALS, _REFERENCE_SEED), *((_TRIALS, seed) for seed in range(seeds))]
    reference, *valuations = parallel(delayed(valued)(name, *case) for case in cases)
    headings = "net gain", "kept", "kept share (least)", "paid", "paid again (most)"
    runs.heading(name, *headings, "intervals held", "half width")
    for cap in _CAPS:
        exact = cleared(job, reference, cap)
        purchases = parallel(delayed(bought)(job, each, cap, exact) for each in valuations)
        runs.row([f"cap of {cap}" if cap else "no cap", *_cells(Purchase(*np.array(purchases).T))])
    warned = Counter(warning.code for each in valuations for warning in each.warnings)
    print(f"Warnings in {seeds} valuations: {dict(warned) or 'none'}", flush=True)


def _cells(found: Any) -> list[str]:
    """Each field of `found` has an entry for each run."""
    return [
        f"{found.net_gain.mean():,.0f}",
        f"{found.kept.mean():,.0f}",
        f"{found.kept.sum() / found.net_gain.sum():.1%} ({min(found.kept / found.net_gain):.1%})",
        f"{found.paid.mean():,.0f}",
        f"{max(found.paid_again / found.paid):.1%}",
        f"{found.held.sum():.0f} of {found.judged.sum():.0f}",
        f"{np.nanmean(found.half_width):.0%}",
    ]

"""How often a valuation's payment intervals hold the payments under the formula that it learnt."""

import time
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import runs
from benchmarks.crowded import Crowded
from benchmarks.noisy import PRICE, NoisyTrial, Pooled, true_payments
from pvcg.lab.markets import column

_TRIALS = 150
_FIRST_DRAW = 200  # lower ones chose the design


class Run(NamedTuple):
    held: int
    judged: int  # the suppliers that are paid, in truth or in the result
    holds_total: bool
    error: float  # of the payments, in shares of their total
    half_width: float  # of the intervals, likewise
    is_warned: bool
    valuing: float  # CPU seconds
    clearing: float


def run(draw: int) -> list[Run]:
    """Value one market by parts, and from one score. Every other market is a crowded one."""
    truth = (Pooled, Crowded)[draw % 2](draw)
    true = true_payments(truth)
    return [judged(truth, true, draw, in_parts) for in_parts in (True, False)]


def judged(truth: Crowded, true: np.ndarray, draw: int, in_parts: bool) -> Run:
    trial, began = NoisyTrial(truth, draw, in_parts), time.process_time()
    valuation = pvcg.value(trial, truth.capacities, trials=_TRIALS, price=PRICE, seed=draw)
    valued = time.process_time()
    result = pvcg.clear({"revenue": valuation, "suppliers": truth.suppliers()})
    paid, (low, high) = column(result, "payment"), column(result, "payment_interval").T
    is_paid, (least, most) = true + paid > 0, result.total_payment_interval
    return Run(
        held=np.count_nonzero(is_paid & (low <= true) & (true <= high)),
        judged=np.count_nonzero(is_paid),
        holds_total=least <= true.sum() <= most,
        error=np.abs(paid - true).sum() / true.sum(),
        half_width=(high - low).sum() / 2 / true.sum(),
        is_warned=bool(valuation.warnings),
        valuing=valued - began,
        clearing=time.process_time() - valued,
    )


def main() -> None:
    seeds = runs.parser(__doc__, seeds=40).parse_args().seeds
    draws = range(_FIRST_DRAW, _FIRST_DRAW + seeds)
    by_kind = np.array(Parallel(-1)(map(delayed(run), draws))).transpose(1, 2, 0)
    headings = "payments held", "totals held", "payments off", "half width", "warned"
    runs.heading("score", *headings, "CPU seconds to value", "to clear")
    for kind, columns in zip(("in parts", "one score"), by_kind, strict=True):
        held, judged, totals, error, width, warned, valuing, clearing = columns
        counts = f"{held.sum():.0f} of {judged.sum():.0f} ({held.sum() / judged.sum():.0%})"
        shares = f"{error.mean():.1%}", f"{width.mean():.1%}", f"{warned.sum():.0f}"
        seconds = f"{valuing.mean():.1f}", f"{clearing.mean():.1f}"
        runs.row([kind, counts, f"{totals.sum():.0f} of {seeds}", *shares, *seconds])


if __name__ == "__main__":
    main()

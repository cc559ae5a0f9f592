"""Valuations of formulas: the surplus that they lose, what a lie gains, and how long they take."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

import pvcg
from benchmarks import runs
from benchmarks.crowded import Crowded
from pvcg.lab.markets import column, relative_error

_PRICE, _NOISE = 0.2, 20  # the buyer's guess; and the standard deviation of each part, when timed
_TRIALS, _UNDERSTATED = 100, 0.6
Done = TypeVar("Done")


def utility(truth: Crowded, result: Any, supplier: int) -> float:
    return float((column(result, "payment") - truth.costs(column(result, "quantity")))[supplier])


def judged(truth: Crowded, auction: Callable[[list[Any]], Any]) -> list[float]:
    """The surplus lost, the error of the payments, and what the largest seller gains by lying."""
    best = truth.optimum()
    without = [truth.surplus(truth.optimum(absent)) for absent in range(len(best))]
    liar, utilities = int(np.argmax(best)), truth.surplus(best) - np.array(without)
    honest, lying = (auction(truth.suppliers(liar, scale)) for scale in (1, _UNDERSTATED))
    return [
        1 - truth.surplus(column(honest, "quantity")) / truth.surplus(best),
        relative_error(column(honest, "payment"), truth.costs(best) + utilities),
        (utility(truth, lying, liar) - utility(truth, honest, liar)) / utilities[liar],
    ]


def valued(draw: int, in_parts: bool) -> list[float]:
    truth = Crowded(draw)
    trial = truth.trial if in_parts else lambda counts: truth.trial(counts).sum()
    valuation = pvcg.value(trial, truth.capacities, trials=_TRIALS, price=_PRICE, seed=draw)
    return judged(truth, lambda offers: pvcg.clear({"revenue": valuation, "suppliers": offers}))


def learnt_in_auction(draw: int) -> list[float]:
    truth = Crowded(draw)
    revenue = {"kind": "python", "target": truth.parts, "observes": "parts"}
    market = {"revenue": revenue, "max_reports": 16, "max_revenue_queries": _TRIALS, "seed": draw}
    return judged(truth, lambda offers: pvcg.simulate(market, suppliers=offers))


def timed(work: Callable[[], Done]) -> tuple[Done, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def speed(clients: int, trials: int) -> None:
    """The formula itself takes next to no time."""
    truth, rng = Crowded(0, clients, classes=10), np.random.default_rng(0)

    def trial(counts: dict[str, int]) -> np.ndarray:
        return truth.trial(counts) + rng.normal(0, _NOISE, 10) * any(counts.values())

    settings: Any = {"trials": trials, "price": _PRICE, "seed": 0}
    valuation, valuing = timed(lambda: pvcg.value(trial, truth.capacities, **settings))
    market = {"revenue": valuation, "suppliers": truth.suppliers()}
    result, clearing = timed(lambda: pvcg.clear(market, quantity_step=1))
    lost = 1 - truth.surplus(column(result, "quantity")) / truth.surplus(truth.optimum())
    size = len(valuation.model_dump_json()) / 1000
    runs.row([clients, trials, f"{valuing:.1f}", f"{clearing:.1f}", f"{lost:.2%}", f"{size:.0f}"])


def main() -> None:
    flags = runs.parser(__doc__, seeds=10)
    flags.add_argument("--speed", action="store_true", help="only the timings")
    given = flags.parse_args()
    runs.heading("clients", "trials", "CPU seconds to value", "to clear", "surplus lost", "kB")
    for clients, trials in ((10, 150), (100, 150), (100, 1000)):
        speed(clients, trials)
    if given.speed:
        return
    ways: dict[str, Callable[[int], Any]] = {
        "valuation, parts": lambda draw: delayed(valued)(draw, True),
        "valuation, one score": lambda draw: delayed(valued)(draw, False),
        "learnt in the auction, parts": delayed(learnt_in_auction),
    }
    runs.heading("revenue", "surplus lost (most)", "payment error", "a lie gains (most)")
    for name, job in ways.items():
        lost, errors, gains = np.array(Parallel(-1)(map(job, range(given.seeds)))).T
        lie = f"{gains.mean():+.1%} ({gains.max():+.2%})"
        runs.row([name, f"{lost.mean():.3%} ({lost.max():.3%})", f"{np.median(errors):.1%}", lie])


if __name__ == "__main__":
    main()

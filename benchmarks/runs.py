"""Many seeds of one simulated market, judged against its exact answer."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from pvcg.auction.exact import clear_market
from pvcg.auction.market import Market
from pvcg.auction.result import Result
from pvcg.lab.markets import Errors, column, errors
from pvcg.lab.simulation import World, run


class Summary(NamedTuple):
    median: Errors
    coverage: float  # the share of true payments that lie within their intervals
    results: list[Result]


def share_warned(results: list[Result], code: str) -> float:
    return float(np.mean([any(w.code == code for w in result.warnings) for result in results]))


def parser(description: str | None, seeds: int = 0, data: bool = False) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    if seeds:
        flags.add_argument("--seeds", type=int, default=seeds)
    if data:
        flags.add_argument("--data", type=Path, help="the folder with rts-gmlc, caiso and ferc")
    return flags


def summarise(
    market: Market, seeds: int, world: Callable[..., World] = World, intervals: bool = False
) -> Summary:
    exact, truth = clear_market(market)
    results = Parallel(-1)(delayed(run)(world(market, seed=s), intervals) for s in range(seeds))
    median = Errors(*np.median([errors(result, exact, truth) for result in results], axis=0))
    paid = column(exact, "payment")
    covered = [coverage(result, paid) for result in results] if intervals else [np.nan]
    return Summary(median, float(np.mean(covered)), results)


def coverage(result: Result, paid: np.ndarray) -> float:
    """Among those who are paid, in truth or in the result; an exact zero is too easy to cover."""
    low, high = column(result, "payment_interval").T
    return float(np.mean(((low <= paid) & (paid <= high))[paid + column(result, "payment") > 0]))


def cell(found: Errors) -> str:
    return f"{found.quantity:.2%}, {found.payment:.2%}, {max(found.surplus_lost, 0):.1e}"


def heading(*names: str) -> None:
    print()
    row(names)
    print("|" + "---|" * len(names))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

from functools import cache

import pvcg
from benchmarks.crowded import Crowded

CAPACITIES = {"a": 300, "b": 200, "c": 100}


def by_class(counts):
    """a and c hold the same class, and b the other."""
    first, second = counts["a"] + counts["c"], counts["b"]
    return {"cats": 600 * first / (first + 100), "dogs": 400 * second / (second + 100)}


def worth(counts):
    return sum(by_class(counts).values())


def linear(name, capacity, price, **more):
    cost = {"kind": "quadratic", "linear": price, "quadratic": 0}
    return {"name": name, "capacity": capacity, "cost": cost, **more}


SUPPLIERS = [linear("a", 300, 0.6), linear("b", 200, 0.7), linear("c", 100, 0.5)]


@cache
def small_valuation():
    return pvcg.value(by_class, CAPACITIES, trials=30, price=0.6, seed=0)


@cache
def crowded_valuation(draw, trials=60):
    truth = Crowded(draw)
    return truth, pvcg.value(truth.trial, truth.capacities, trials=trials, price=0.2, seed=draw)

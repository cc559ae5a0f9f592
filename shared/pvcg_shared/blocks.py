"""Marginal figures in blocks or at points, which must never turn back."""

from collections.abc import Callable, Sequence
from itertools import pairwise

ROUNDING = 1e-6  # a dip below this share of the price is rounding, and is levelled
_LEVEL = "to level it, ask for the convex envelope by setting convex_envelope"
_AS_IT_STANDS = "to clear a volume discount exactly, set nonconvex"
FALLS = "marginal cost falls here, so the cost is not convex"
RISES = "marginal value rises here, so the revenue is not concave"

Refuse = Callable[[int, str, str], Exception]  # takes a block's index, the problem and advice


def check_ends(ends: Sequence[float], refuse: Refuse) -> None:
    for index in range(1, len(ends)):
        if ends[index] <= ends[index - 1]:
            raise refuse(index, "each block must end at a larger quantity than the one before", "")


def check_turns(marginals: Sequence[float], rising: bool, refuse: Refuse) -> None:
    sign = 1 if rising else -1
    peak = sign * marginals[0]
    for index, marginal in enumerate(marginals):
        if sign * marginal < peak - ROUNDING * abs(peak):
            if rising:
                raise refuse(index, FALLS, f"{_AS_IT_STANDS}; {_LEVEL}, which may underpay")
            raise refuse(index, RISES, _LEVEL)
        peak = max(peak, sign * marginal)


def monotone(
    ends: Sequence[float], marginals: Sequence[float], rising: bool, envelope: bool, refuse: Refuse
) -> list[float]:
    check_ends(ends, refuse)
    if not envelope:
        check_turns(marginals, rising, refuse)
    sign = 1 if rising else -1
    sizes = [end - start for start, end in pairwise([0.0, *ends])]
    return [sign * value for value in _pool([sign * value for value in marginals], sizes)]


def _pool(values: list[float], sizes: list[float]) -> list[float]:
    """Pool adjacent violators, which gives the slopes of the lower convex envelope."""
    pools: list[tuple[float, float, int]] = []
    for value, size in zip(values, sizes, strict=True):
        count = 1
        while pools and pools[-1][0] > value:
            before, weight, members = pools.pop()
            value = (before * weight + value * size) / (weight + size)
            size, count = size + weight, count + members
        pools.append((value, size, count))
    return [value for value, _, count in pools for _ in range(count)]


def check_columns(quantities: Sequence[float] | None, values: Sequence[float] | None) -> None:
    if not quantities or not values or len(quantities) != len(values):
        raise ValueError("give quantities and as many marginal figures, at least one of each")


def refuse_entry(index: int, problem: str, advice: str) -> ValueError:
    return ValueError("; ".join(filter(None, [f"entry {index + 1}: {problem}", advice])))


def check_points(quantities: Sequence[float], values: Sequence[float], rising: bool) -> None:
    """The corners of a piecewise-linear marginal curve."""
    check_columns(quantities, values)
    if quantities[0] != 0 or list(quantities) != sorted(quantities):
        raise ValueError("quantities must start at 0 and never fall")
    if list(values) != sorted(values, reverse=not rising):
        costs, revenue = "marginal_costs must never fall", "marginal_values must never rise"
        raise ValueError(costs if rising else f"{revenue}, or the revenue is not concave")

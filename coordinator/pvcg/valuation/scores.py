"""A trial's score as a user gives it: one number, or parts in a list or a dict."""

from typing import Any

import numpy as np

from pvcg.valuation.readings import EITHER, read_trial
from pvcg_shared.arrays import Ints
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.wire import Trial

Score = float | list[float] | dict[str, float]
SOURCE = "the trial"


def read_score(answer: Any) -> Score | None:
    """None if the trial failed. A pandas Series counts as a dict."""
    if not hasattr(answer, "items"):
        return read_trial(answer, EITHER, SOURCE)
    named = {str(name): part for name, part in answer.items()}
    parts = read_trial(list(named.values()), "parts", SOURCE)
    return dict(zip(named, parts, strict=True)) if isinstance(parts, list) else None


class Parts:
    """The first purchase's score sets the parts that every later one must have."""

    def __init__(self) -> None:
        self._names: list[str] | None = None  # empty for one number

    def in_order(self, score: Score | None, is_bought: bool) -> Trial:
        """The empty purchase counts only by its total."""
        if score is None:
            return None
        if not is_bought:
            return float(np.sum(list(score.values()) if isinstance(score, dict) else score))
        named = _named(score)
        self._names = list(named) if self._names is None else self._names
        if set(named) != set(self._names):
            raise InputError(
                f"{SOURCE} gave {_described(self._names)}, and later {_described(list(named))}; "
                "give the same parts each time, with 0 for one that is worth nothing"
            )
        return score if isinstance(score, float) else [named[name] for name in self._names]

    def of_ridges(self, groups: Ints) -> list[str]:
        """Parts that share a ridge are named together. Without parts, the ridges have no names."""
        if not (self._names and groups.any()):
            return []
        names = np.array(self._names)
        return [listed(names[groups == ridge].tolist(), 3) for ridge in range(groups.max() + 1)]


def _named(score: Score) -> dict[str, float]:
    if isinstance(score, list):
        return {f"part {place}": part for place, part in enumerate(score)}
    return score if isinstance(score, dict) else {}


def _described(names: list[str]) -> str:
    return f"{len(names)} parts ({listed(names)})" if names else "one number"

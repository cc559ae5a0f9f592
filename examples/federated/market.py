"""The digits market on a split of the samples, with trials that run in this process."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from examples.federated import splits
from examples.federated.training import Array, class_worths, train, trial_seed

MISLABELLED = "mislabelled"
TRIALS = 400
_COST_NOISE = 0.1
_MISLABELLED_STEP = 5  # samples
_TARGET_PREFIX = "trial_on_"
_ROOT = Path(__file__).resolve().parents[2]

SplitName = int | str  # the number of a label-skewed draw, or MISLABELLED


def load_split(name: SplitName) -> splits.Split:
    return splits.mislabelled() if name == MISLABELLED else splits.skewed(int(name))


def market(split: SplitName = 0) -> dict[str, Any]:
    """The keys of a market file, which `simulate` also takes as they are."""
    skewed = split != MISLABELLED
    revenue = {
        "kind": "python",
        "target": f"{__name__}:{_TARGET_PREFIX}{split}",
        "directory": str(_ROOT),
        "observes": "parts" if skewed else "values",
        "noise": 0,  # the trainings bring their own
    }
    return {
        "seed": 0,
        "noise": _COST_NOISE,
        "quantity_step": 1 if skewed else _MISLABELLED_STEP,
        "max_revenue_queries": TRIALS,
        "suppliers": load_split(split).suppliers(),
        "revenue": revenue,
    }


def trial(split: SplitName, point: Iterable[float], names: Iterable[str] = ()) -> Array | float:
    """One trial training's worth: by class on a skewed split, and in all on the other."""
    samples = load_split(split)
    counts = dict(zip(names or samples.held, map(round, point), strict=True))
    worths = class_worths(train(samples.held, counts, trial_seed(counts)), samples.validation)
    return float(worths.sum()) if split == MISLABELLED else worths


def __getattr__(name: str) -> Callable[[Iterable[float]], Array | float]:
    """A market file gives its function no arguments, so the name has the split: `trial_on_3`."""
    if not name.startswith(_TARGET_PREFIX):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return partial(trial, name.removeprefix(_TARGET_PREFIX))

"""scikit-learn's handwritten digits, split among suppliers, and a softmax regression on them.

The images are the UCI "Optical Recognition of Handwritten Digits" test set (Alpaydin and Kaynak).
The suppliers and their costs are invented.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

NAMES = [f"client{k}" for k in range(6)]  # as simulated nodes are named
PRICE = 1000  # for a model that is always right
_CLASSES, _FEATURES = 10, 65  # 8 × 8 pixels and a constant
_FOR_SALE, _VALIDATION = 1000, 400  # samples; the other 397 are the test set
_SKEW = 0.3  # the Dirichlet parameter: a smaller one leaves each class with fewer suppliers
_LINEAR_COSTS, _QUADRATIC_COSTS = (0.05, 0.3), (5e-4, 2e-3)
_LOCAL_STEPS, _LEARNING_RATE = 30, 1.0

Array = NDArray[Any]


class Samples(NamedTuple):
    images: Array
    labels: Array

    def take(self, rows: Array) -> "Samples":
        return Samples(self.images[rows], self.labels[rows])


class Split(NamedTuple):
    held: dict[str, Samples]
    validation: Samples
    test: Samples


@cache
def split() -> Split:
    from sklearn.datasets import load_digits  # slow, and a node with its own file does without

    rng = np.random.default_rng(0)
    pixels, labels = load_digits(return_X_y=True)
    every = Samples(np.column_stack([pixels / 16 - 0.3, np.ones(len(labels))]), labels)
    sets = np.split(rng.permutation(len(labels)), [_FOR_SALE, _FOR_SALE + _VALIDATION])
    for_sale, validation, test = map(every.take, sets)
    shares = rng.dirichlet([_SKEW] * len(NAMES), _CLASSES)
    owners = np.array([rng.choice(NAMES, p=shares[label]) for label in for_sale.labels])
    return Split({name: for_sale.take(owners == name) for name in NAMES}, validation, test)


@cache
def load(file: Path) -> Samples:
    with np.load(file) as arrays:
        return Samples(**arrays)


def capacity(name: str) -> int:
    return len(split().held[name].labels)


def offer(name: str) -> dict[str, Any]:
    """A supplier's private costs, as a market file or its agent's settings have them."""
    rng = np.random.default_rng(NAMES.index(name))
    linear, quadratic = rng.uniform(*_LINEAR_COSTS), rng.uniform(*_QUADRATIC_COSTS)
    cost = {"kind": "quadratic", "linear": linear, "quadratic": quadratic}
    return {"name": name, "capacity": capacity(name), "cost": cost}


def new_model() -> Array:
    return np.zeros((_FEATURES, _CLASSES))


def train(model: Array, samples: Samples) -> Array:
    wanted = np.eye(_CLASSES)[samples.labels]
    scaled = _LEARNING_RATE / len(wanted) * samples.images.T
    for _ in range(_LOCAL_STEPS):
        odds = np.exp(samples.images @ model)
        model = model - scaled @ (odds / odds.sum(axis=1, keepdims=True) - wanted)
    return model


def class_worths(model: Array, samples: Samples) -> Array:
    """What each class adds to the model's worth, PRICE × accuracy. No training is worth nothing."""
    if not model.any():
        return np.zeros(_CLASSES)
    right = (samples.images @ model).argmax(axis=1) == samples.labels
    return PRICE * np.bincount(samples.labels, right, _CLASSES) / len(right)

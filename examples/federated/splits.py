"""scikit-learn's handwritten digits, split among suppliers in two ways.

The images are the UCI "Optical Recognition of Handwritten Digits" test set (Alpaydin and Kaynak).
The suppliers, their costs and the errors in their labels are invented.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.datasets import load_digits

from examples.federated.training import CLASSES, Samples

_FOR_SALE, _VALIDATION = 1000, 400  # samples; the other 397 are the test set
_SKEWED_SUPPLIERS = 10
_SKEW = 0.2  # the Dirichlet parameter: a smaller one leaves each class with fewer suppliers
_LINEAR_COSTS, _QUADRATIC_COSTS = (0.05, 0.3), (5e-4, 2e-3)
# Samples held, the share of labels that are replaced at random, and the two cost coefficients.
_MISLABELLED = {
    "archive": (200, 0.0, 0.15, 0.0008),
    "bank": (120, 0.0, 0.6, 0.001),
    "campus": (80, 0.05, 0.08, 0.001),
    "depot": (160, 0.15, 0.05, 0.0008),
    "exchange": (100, 0.0, 0.1, 0.002),
    "forum": (140, 0.4, 0.04, 0.0005),
    "guesser": (200, 1.0, 0.01, 0.0001),
}


class Split(NamedTuple):
    """Each supplier's samples and its cost, linear·x + quadratic·x²; and the buyer's own sets."""

    held: dict[str, Samples]
    costs: dict[str, tuple[float, float]]
    validation: Samples
    test: Samples

    def suppliers(self) -> list[dict[str, Any]]:
        """As a market file lists them."""
        return [
            {
                "name": name,
                "capacity": len(self.held[name].labels),
                "cost": {"kind": "quadratic", "linear": linear, "quadratic": quadratic},
            }
            for name, (linear, quadratic) in self.costs.items()
        ]


def _shuffled(rng: np.random.Generator) -> list[Samples]:
    """The samples that are for sale, the validation set and the test set."""
    pixels, labels = load_digits(return_X_y=True)
    images = np.column_stack([pixels / 16 - 0.3, np.ones(len(labels))])
    sets = np.split(rng.permutation(len(labels)), [_FOR_SALE, _FOR_SALE + _VALIDATION])
    return [Samples(images[rows], labels[rows]) for rows in sets]


@cache
def skewed(number: int) -> Split:
    """Ten suppliers with different classes. Each number draws other holdings and costs."""
    rng = np.random.default_rng(number)
    (images, labels), validation, test = _shuffled(rng)
    owner = np.empty(len(labels), int)
    for digit, shares in enumerate(rng.dirichlet([_SKEW] * _SKEWED_SUPPLIERS, CLASSES)):
        owner[labels == digit] = rng.choice(len(shares), (labels == digit).sum(), p=shares)
    held, costs = {}, {}
    for k in range(_SKEWED_SUPPLIERS):
        name = f"client{k + 1}"
        held[name] = Samples(images[owner == k], labels[owner == k])
        costs[name] = rng.uniform(*_LINEAR_COSTS), rng.uniform(*_QUADRATIC_COSTS)
    return Split(held, costs, validation, test)


@cache
def mislabelled() -> Split:
    """Seven suppliers with the same classes, who differ in size, label noise and cost."""
    rng = np.random.default_rng(0)
    (images, labels), validation, test = _shuffled(rng)
    held, costs, start = {}, {}, 0
    for name, (size, noise, linear, quadratic) in _MISLABELLED.items():
        own = slice(start, start := start + size)
        told = np.where(rng.random(size) < noise, rng.integers(CLASSES, size=size), labels[own])
        held[name], costs[name] = Samples(images[own], told), (linear, quadratic)
    return Split(held, costs, validation, test)

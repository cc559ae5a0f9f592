"""Federated averaging on scikit-learn's handwritten digits, split among seven suppliers.

The images are the UCI "Optical Recognition of Handwritten Digits" test set (Alpaydin and Kaynak).
The suppliers, and the errors in their labels, are invented.
"""

import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits

# Samples held, and the share of labels that are replaced at random. The order is market.toml's.
SUPPLIERS = {
    "archive": (200, 0.0),
    "bank": (120, 0.0),
    "campus": (80, 0.05),
    "depot": (160, 0.15),
    "exchange": (100, 0.0),
    "forum": (140, 0.4),
    "guesser": (200, 1.0),
}
PRICE = 1000  # for a model that is always right
ROUNDS, _LOCAL_STEPS, _RATE = 3, 30, 1.0

Array = NDArray[Any]


class Samples(NamedTuple):
    images: Array
    labels: Array


@cache
def parts() -> dict[str, Samples]:
    """Each supplier's samples, and the buyer's `validation` and `test` sets."""
    pixels, labels = load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    images = np.column_stack([pixels / 16 - 0.3, np.ones(len(labels))])
    shares = SUPPLIERS | {"validation": (400, 0.0), "test": (397, 0.0)}
    rows = np.split(rng.permutation(len(labels)), np.cumsum([size for size, _ in shares.values()]))
    split = {}
    for (name, (size, noise)), own in zip(shares.items(), rows, strict=False):
        told = np.where(rng.random(size) < noise, rng.integers(10, size=size), labels[own])
        split[name] = Samples(images[own], told)
    return split


def new_model() -> Array:
    return np.zeros((65, 10))


def draw(name: str, count: int, seed: int) -> Samples:
    own = parts()[name]
    chosen = np.random.default_rng([seed, *name.encode()]).permutation(len(own.labels))[:count]
    return Samples(own.images[chosen], own.labels[chosen])


def train_locally(model: Array, samples: Samples) -> Array:
    """Gradient descent on softmax regression."""
    wanted = np.eye(10)[samples.labels]
    for _ in range(_LOCAL_STEPS):
        odds = np.exp(samples.images @ model)
        errors = odds / odds.sum(axis=1, keepdims=True) - wanted
        model = model - _RATE / len(wanted) * samples.images.T @ errors
    return model


def train(counts: Mapping[str, int], seed: int) -> Array:
    model, held = new_model(), [draw(name, count, seed) for name, count in counts.items() if count]
    for _ in range(ROUNDS if held else 0):
        sizes = [len(samples.labels) for samples in held]
        model = np.average([train_locally(model, samples) for samples in held], 0, sizes)
    return model


def accuracy(model: Array, part: str) -> float:
    images, labels = parts()[part]
    return float(np.mean((images @ model).argmax(axis=1) == labels))


def revenue(point: Array) -> float:
    """One trial training, on a draw of samples that the point decides."""
    counts = dict(zip(SUPPLIERS, map(round, point), strict=True))
    return PRICE * accuracy(train(counts, zlib.crc32(repr(counts).encode())), "validation")

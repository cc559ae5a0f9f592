"""Federated averaging of a softmax regression. It holds no data, so any process may import it."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

PRICE = 1000  # for a model that is always right
ROUNDS = 3
CLASSES = 10
_FEATURES = 65  # 8 × 8 pixels and a constant
_LOCAL_STEPS = 30
_LEARNING_RATE = 1.0

Array = NDArray[Any]


class Samples(NamedTuple):
    images: Array
    labels: Array


def new_model() -> Array:
    return np.zeros((_FEATURES, CLASSES))


def trial_seed(counts: Mapping[str, int]) -> int:
    """The purchase decides a trial's draw of samples, so a trial is the same wherever it runs."""
    return zlib.crc32(repr(sorted(counts.items())).encode())


def draw(own: Samples, name: str, count: int, seed: int) -> Samples:
    chosen = np.random.default_rng([seed, *name.encode()]).permutation(len(own.labels))[:count]
    return Samples(own.images[chosen], own.labels[chosen])


def train_locally(model: Array, samples: Samples) -> Array:
    wanted = np.eye(CLASSES)[samples.labels]
    scaled = _LEARNING_RATE / len(wanted) * samples.images.T
    for _ in range(_LOCAL_STEPS):
        odds = np.exp(samples.images @ model)
        model = model - scaled @ (odds / odds.sum(axis=1, keepdims=True) - wanted)
    return model


def train(held: Mapping[str, Samples], counts: Mapping[str, int], seed: int) -> Array:
    """All rounds in this process, on so many samples of each supplier."""
    drawn = [draw(held[name], name, count, seed) for name, count in counts.items() if count]
    sizes = [len(samples.labels) for samples in drawn]
    model = new_model()
    for _ in range(ROUNDS if drawn else 0):
        model = np.average([train_locally(model, samples) for samples in drawn], 0, sizes)
    return model


def class_worths(model: Array, samples: Samples) -> Array:
    """What each class adds to the model's worth, PRICE × accuracy. No training is worth nothing."""
    if not model.any():
        return np.zeros(CLASSES)
    right = (samples.images @ model).argmax(axis=1) == samples.labels
    return PRICE * np.bincount(samples.labels, right, CLASSES) / len(right)

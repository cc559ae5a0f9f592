"""Classification jobs for the benchmark of pilots: eight holders, and learners that pool rows.

The letters are the UCI "Letter Recognition" data (Frey and Slate), from Debian's package
r-cran-mlbench. The holders, their prices and their wrong labels are invented.
"""

import io
import subprocess
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier

import pvcg
from benchmarks import tabular
from examples.federated import beds
from examples.federated.learners import Array, Samples

_HOLDERS, _SKEW, _WRONG_SHARE = 8, 0.5, 0.4
_PRICES = 0.1, 0.5  # of a row
_FULL_WORTH = 10_000
_FOR_SALE, _SCORED, _JUDGED = 12_000, 1_500, 3_000  # rows
_COMPONENTS = 32  # of a garment's picture
_FEATURES, _RIDGE, _TREES = 256, 1.0, 10

_DELIVERIES = range(1000, 1006)  # seeds, each of which draws the rows bought and trains on them

Counts, Rows = Mapping[str, int], Mapping[str, Any]
Learner = Callable[[Samples, Array], Array]  # trains on the samples, and labels the images


@dataclass(frozen=True)
class Job:
    """Each holder's rows are in random order. `judge` scores on rows that `train` never sees."""

    held: dict[str, Any]
    capacities: dict[str, int]
    costs: dict[str, tuple[float, float]]  # linear·x + quadratic·x²
    train: Callable[[Rows], Any]
    judge: Callable[[Counts], float]  # a purchase's mean gain over buying nothing
    keywords: dict[str, Any]  # for either way to value
    best: float | None = None


def nearest_neighbour(samples: Samples, images: Array) -> Array:
    nearness = images @ samples.images.T
    nearness -= (samples.images**2).sum(axis=1) / 2
    return samples.labels[nearness.argmax(axis=1)]


def forest(samples: Samples, images: Array) -> Array:
    with warnings.catch_warnings(action="ignore"):  # that a few rows have many classes
        return RandomForestClassifier(_TREES, random_state=0).fit(*samples).predict(images)


def ridge(samples: Samples, features: Array) -> Array:
    inputs, wanted = samples.images, np.eye(samples.labels.max() + 1, dtype="f")[samples.labels]
    gram = inputs.T @ inputs + _RIDGE * np.eye(_FEATURES, dtype="f")
    return (features @ np.linalg.solve(gram, inputs.T @ wanted)).argmax(axis=1)


@cache
def letters() -> Samples:
    script = "data(LetterRecognition, package='mlbench'); write.csv(data.matrix(LetterRecognition))"
    text = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    table = np.loadtxt(io.BytesIO(text), delimiter=",", skiprows=1, usecols=range(1, 18))
    images = table[:, 1:]
    standard = (images - images.mean(axis=0)) / images.std(axis=0)
    return Samples(standard.astype("f"), table[:, 0].astype(int) - 1)


@cache
def letter_features() -> Samples:
    images, labels = letters()
    rng = np.random.default_rng(0)
    mixed = images @ rng.normal(0, images.shape[1] ** -0.5, (images.shape[1], _FEATURES))
    return Samples(np.maximum(mixed + rng.normal(0, 0.5, _FEATURES), 0).astype("f"), labels)


@cache
def garments() -> Samples:
    """The pictures of the FedAvg bed, by their main components, which keeps a trial quick."""
    bed = beds.fashion(0)
    images, labels = map(
        np.concatenate, zip(*bed.held.values(), bed.validation, bed.test, strict=True)
    )
    directions = np.linalg.eigh(images[:, :-1].T @ images[:, :-1])[1][:, -_COMPONENTS:]
    return Samples(images[:, :-1] @ directions, labels)


def _mean_worth(held: Rows, worth: Callable[[Rows, int], float], counts: Counts) -> float:
    return float(np.mean([worth(pvcg.from_pilots(held, counts, k), k) for k in _DELIVERIES]))


def pooled(data: Callable[[], Samples], learner: Learner, split: int) -> Job:
    """The cheapest holder has wrong labels."""
    rng = np.random.default_rng([split, 26])
    order = rng.permutation(len(data().labels))
    cuts = np.split(order, [_SCORED, _SCORED + _JUDGED, _SCORED + _JUDGED + _FOR_SALE])
    scored, judged, for_sale = (Samples(data().images[k], data().labels[k]) for k in cuts[:3])
    classes, owner = data().labels.max() + 1, np.empty(len(for_sale.labels), int)
    for label, shares in enumerate(rng.dirichlet([_SKEW] * _HOLDERS, classes)):
        is_it = for_sale.labels == label
        owner[is_it] = rng.choice(_HOLDERS, is_it.sum(), p=shares)
    prices = rng.uniform(*_PRICES, _HOLDERS)
    is_wrong = (owner == prices.argmin()) & (rng.random(len(owner)) < _WRONG_SHARE)
    for_sale.labels[is_wrong] = rng.integers(classes, size=is_wrong.sum())
    names = [f"holder{k + 1}" for k in range(_HOLDERS)]
    held = {
        name: Samples(for_sale.images[owner == k], for_sale.labels[owner == k])
        for k, name in enumerate(names)
    }

    def by_class(test: Samples, rows: Rows) -> Array:
        if not rows:
            return np.zeros(classes)
        samples = Samples(*map(np.concatenate, zip(*rows.values(), strict=True)))
        is_right = learner(samples, test.images) == test.labels
        return _FULL_WORTH * np.bincount(test.labels, is_right, classes) / len(is_right)

    return Job(
        held,
        {name: len(samples.labels) for name, samples in held.items()},
        {name: (price, 0.0) for name, price in zip(names, prices.tolist(), strict=True)},
        partial(by_class, scored),
        partial(_mean_worth, held, lambda rows, seed: by_class(judged, rows).sum()),
        {"trials": 100, "price": float(np.mean(_PRICES))},
        _FULL_WORTH,
    )


def federated(split: int) -> Job:
    bed = beds.fashion(split)

    def by_class(test: Samples, rows: Rows, seed: int) -> dict[str, float]:
        counts = {name: len(samples.labels) for name, samples in rows.items()}
        return bed.worth_by_class(rows, counts, test, seed)

    def train(rows: Rows) -> dict[str, float]:
        seed = zlib.crc32(b"".join(samples.labels.tobytes() for samples in rows.values()))
        return by_class(bed.validation, rows, seed)

    return Job(
        bed.held,
        bed.capacities,
        bed.costs,
        train,
        partial(_mean_worth, bed.held, lambda *given: sum(by_class(bed.test, *given).values())),
        {"trials": 100, "price": bed.price},
        bed.full_worth,
    )


def regression(source: Callable[[int], tabular.Job], split: int) -> Job:
    job = source(split)
    costs = {name: (price, 0.0) for name, price in job.prices.items()}
    keywords = {"trials": 200, "price": job.mean_price}
    return Job(job.held, job.capacities, costs, job.train, job.real_worth, keywords)


ONE_SCORE: dict[str, Callable[[int], Job]] = {
    "air-times": partial(regression, tabular.air_times),
    "incomes": partial(regression, tabular.incomes),
}
BY_CLASS: dict[str, Callable[[int], Job]] = {
    "neighbour-letters": partial(pooled, letters, nearest_neighbour),
    "neighbour-fashion": partial(pooled, garments, nearest_neighbour),
    "forest": partial(pooled, letters, forest),
    "ridge": partial(pooled, letter_features, ridge),
    "fedavg": federated,
}

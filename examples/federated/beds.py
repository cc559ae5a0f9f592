"""Two test beds: ten clients that hold different classes of Fashion-MNIST, or of the digits.

Fashion-MNIST is Zalando's (Xiao, Rasul and Vollgraf, MIT licence), from Debian's package
dataset-fashion-mnist. The digits are the UCI "Optical Recognition of Handwritten Digits" test set
(Alpaydin and Kaynak), from scikit-learn. The clients, their costs and wrong labels are invented.
"""

import gzip
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import pvcg
from examples.federated.learners import (
    CLASSES,
    Array,
    Learner,
    Network,
    Samples,
    Softmax,
    federated_averaging,
)

FASHION_FOLDER = Path("/usr/share/datasets/fashion-mnist")
_GARMENTS = "T-shirt trouser pullover dress coat sandal shirt sneaker bag boot".split()  # noqa: SIM905
_CLIENTS = 10
_MISLABELLED_SPLIT = 1  # and every third after it
_WRONG_SHARES = 1.0, 0.5  # of the labels of its two cheapest clients

Counts = Mapping[str, int]


@dataclass(frozen=True)
class Bed:
    """A client's cost is linear·x + quadratic·x². Only the buyer has `validation` and `test`."""

    learner: Learner
    classes: list[str]
    held: dict[str, Samples]
    costs: dict[str, tuple[float, float]]
    validation: Samples
    test: Samples
    full_worth: float  # of a model that is always right
    price: float  # the buyer's guess of a sample's cost
    pilot_rows: int

    @property
    def capacities(self) -> dict[str, int]:
        return {name: len(samples.labels) for name, samples in self.held.items()}

    def suppliers(self) -> list[dict[str, Any]]:
        """As a market file lists them."""
        return [
            {
                "name": name,
                "capacity": self.capacities[name],
                "cost": {"kind": "quadratic", "linear": linear, "quadratic": quadratic},
            }
            for name, (linear, quadratic) in self.costs.items()
        ]

    def pilots(self, rows: int) -> dict[str, Samples]:
        """Each client's samples are in random order, so its first few are a fair sample."""
        return {name: Samples(x[:rows], y[:rows]) for name, (x, y) in self.held.items()}

    def trial(self, sources: Mapping[str, Samples], counts: Counts) -> dict[str, float]:
        """One training, on rows from the pilots or from all that the clients hold."""
        seed = zlib.crc32(repr(sorted(counts.items())).encode())
        return self.worth_by_class(sources, counts, self.validation, seed)

    def worth_by_class(
        self, sources: Mapping[str, Samples], counts: Counts, scored_on: Samples, seed: int
    ) -> dict[str, float]:
        """The parts add up to full_worth × accuracy. No training is worth nothing."""
        right = np.zeros(len(scored_on.labels))
        if drawn := pvcg.from_pilots(sources, counts, seed):
            model = federated_averaging(self.learner, drawn.values(), seed)
            right = self.learner.predict(model, scored_on.images) == scored_on.labels
        worths = self.full_worth * np.bincount(scored_on.labels, right, CLASSES) / len(right)
        return dict(zip(self.classes, worths.tolist(), strict=True))


@cache
def fashion(split: int) -> Bed:
    """10,000 images at 14 × 14, split by Dirichlet(0.3). Each number draws other clients."""
    rng = np.random.default_rng([split, 14])
    pixels, labels = _read_idx("train-images-idx3", 16), _read_idx("train-labels-idx1", 8)
    rows = rng.permutation(len(labels))[:16_000]
    images = pixels.reshape(-1, 14, 2, 14, 2)[rows].mean(axis=(2, 4)).reshape(len(rows), -1) / 255
    images = _with_constant(images - images.mean(axis=0)).astype(np.float32)
    for_sale, validation, test = _cut(images, labels[rows].astype(int), [10_000, 12_000])
    held = _among_clients(for_sale, 0.3, rng)
    costs = {name: (rng.uniform(0.05, 0.3), rng.uniform(0.5e-4, 3e-4)) for name in held}
    if split % 3 == _MISLABELLED_SPLIT:
        for name, share in zip(sorted(costs, key=costs.__getitem__), _WRONG_SHARES, strict=False):
            is_wrong = rng.random(len(held[name].labels)) < share
            held[name].labels[is_wrong] = rng.integers(CLASSES, size=is_wrong.sum())
    return Bed(Network(), _GARMENTS, held, costs, validation, test, 10_000, 0.2, 80)


@cache
def digits(split: int, dearness: float = 1) -> Bed:
    """1,000 digits, split by Dirichlet(0.2). `dearness` multiplies every cost."""
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(split)
    pixels, labels = load_digits(return_X_y=True)
    rows = rng.permutation(len(labels))
    images = _with_constant(pixels[rows] / 16 - 0.3)
    for_sale, validation, test = _cut(images, labels[rows], [1000, 1400])
    held = _among_clients(for_sale, 0.2, rng)
    costs = {
        name: (dearness * rng.uniform(0.05, 0.3), dearness * rng.uniform(5e-4, 2e-3))
        for name in held
    }
    names = list(map(str, range(CLASSES)))
    return Bed(Softmax(), names, held, costs, validation, test, 1000, 0.25 * dearness, 20)


def _read_idx(name: str, header_bytes: int) -> Array:
    content = gzip.decompress((FASHION_FOLDER / f"{name}-ubyte.gz").read_bytes())
    return np.frombuffer(content, np.uint8, offset=header_bytes)


def _with_constant(images: Array) -> Array:
    return np.column_stack([images, np.ones(len(images))])


def _cut(images: Array, labels: Array, ends: list[int]) -> list[Samples]:
    return list(map(Samples, np.split(images, ends), np.split(labels, ends)))


def _among_clients(samples: Samples, skew: float, rng: np.random.Generator) -> dict[str, Samples]:
    """A smaller `skew` leaves each class with fewer clients."""
    images, labels = samples
    owner = np.empty(len(labels), int)
    for label, shares in enumerate(rng.dirichlet([skew] * _CLIENTS, CLASSES)):
        owner[labels == label] = rng.choice(_CLIENTS, (labels == label).sum(), p=shares)
    return {
        f"client{k + 1}": Samples(images[owner == k], labels[owner == k]) for k in range(_CLIENTS)
    }

"""Array types, and random streams that do not depend on the order in which they are made."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def stream(*labels: int | str) -> np.random.Generator:
    """The one generator that belongs to these labels, such as a seed, a name and an epoch."""
    return np.random.default_rng(_digest(labels))


def named_normals(names: Sequence[str], count: int, *labels: int | str) -> Floats:
    """A column of standard normals for each name, which no other name changes."""
    rng, normals = stream(*labels), np.empty((len(names), count))
    state = rng.bit_generator.state  # to set it takes a fifth of the time of a new stream
    for name, row in zip(names, normals, strict=True):
        state["state"]["state"] = _digest((*labels, name))
        rng.bit_generator.state = state
        rng.standard_normal(out=row)
    return normals.T


def _digest(labels: tuple[int | str, ...]) -> int:
    return int.from_bytes(hashlib.blake2b(repr(labels).encode(), digest_size=16).digest())


def add_noise(values: Floats, noise: float, rng: np.random.Generator) -> Floats:
    """Multiply each value by its own 1 + noise·N(0, 1)."""
    return values * (1 + noise * rng.standard_normal(values.shape))

"""Array types, and random streams that do not depend on the order in which they are made."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def stream(*labels: int | str) -> np.random.Generator:
    """The one generator that belongs to these labels, such as a seed, a name and an epoch."""
    digest = hashlib.blake2b(repr(labels).encode(), digest_size=16).digest()
    # The words of the digest as one big-endian number, which NumPy would be slow to split itself.
    return np.random.Generator(np.random.PCG64(np.frombuffer(digest[::-1], "<u4")))


def add_noise(values: Floats, noise: float, rng: np.random.Generator) -> Floats:
    """Multiply each value by its own 1 + noise·N(0, 1)."""
    return values * (1 + noise * rng.standard_normal(values.shape))

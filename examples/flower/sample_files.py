"""A set of samples as a file, which stands for its owner's disk."""

from functools import cache
from pathlib import Path

import numpy as np

from examples.federated.training import Samples


def save(file: Path, samples: Samples) -> None:
    np.savez(file, images=samples.images, labels=samples.labels)


@cache
def load(file: Path) -> Samples:
    with np.load(file) as arrays:
        return Samples(arrays["images"], arrays["labels"])

"""Sealing a million rows of 100 bytes, against hashing each of them once."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from hashlib import sha256
from multiprocessing import get_context
from statistics import median

import numpy as np

from pvcg.library.sampler import Sampler
from pvcg_supplier import seal

_ROWS, _ROW_BYTES, _ASKED, _TURNS = 1_000_000, 100, 10_000, 5
_FORMS = {
    "An array": lambda block: block,
    "`(X, y)`": lambda block: (block[:, :96].copy().view("f4"), block[:, 96:].copy().view("i4")),
    "A list of bytes": lambda block: [row.tobytes() for row in block],
}


def cpu_seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def hash_each(rows):
    for row in rows:
        sha256(row).digest()


def measure(form):
    """It runs in a new process, whose peak memory includes Python and the rows themselves."""
    block = np.random.default_rng(0).integers(256, size=(_ROWS, _ROW_BYTES), dtype=np.uint8)
    rows = _FORMS[form](block)
    sealed = seal(rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    sampler = Sampler({"a": sealed.commitment})
    parcel = sealed.open(sampler.ask("a", _ASKED))
    plain = [row.tobytes() for row in block]
    # In turns, since a machine's speed drifts.
    pairs = [(cpu_seconds(hash_each, plain), cpu_seconds(seal, rows)) for _ in range(_TURNS)]
    return [
        form,
        *(f"{median(seconds):.2f} s" for seconds in zip(*pairs, strict=True)),
        f"{median(sealing / hashing for hashing, sealing in pairs):.1f}",
        f"{peak / 1e6:.0f} MB",
        f"{len(parcel) / _ASKED:.0f}",
        f"{cpu_seconds(sampler.accept, 'a', parcel):.2f} s",
    ]


def main():
    from benchmarks import runs  # here, since its libraries would add to each process's memory

    last = f"Bytes a row in a parcel of {_ASKED:,}", "Accepting that"
    runs.heading("Rows as", "Hashing", "Sealing", "Ratio", "Peak memory", *last)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for cells in pool.map(measure, _FORMS):
            runs.row(cells)


if __name__ == "__main__":
    main()

"""Exact clearing against each folder's expected.csv, and `pvcg demo` over HTTP on rts-gmlc."""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import markets, runs
from pvcg import clear
from pvcg.auction.result import Result
from pvcg.lab.markets import column, relative_error
from pvcg_shared.arrays import Floats


def expected(folder: Path, field: str) -> Floats:
    rows = csv.DictReader((folder / "expected.csv").read_text().splitlines())
    return np.array([float(row[field]) for row in sorted(rows, key=lambda row: row["supplier"])])


def main() -> None:
    flags = runs.parser(__doc__, seeds=5)
    flags.add_argument("--data", type=Path, required=True)
    given = flags.parse_args()
    for folder in (given.data / name for name in markets.REAL):
        result = clear(markets.real(folder))
        for field in ("quantity", "payment"):
            np.testing.assert_allclose(column(result, field), expected(folder, field), 1e-6, 1e-5)
        print(f"{folder.name}: every quantity and payment matches")
    folder = (given.data / "rts-gmlc").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "market.json")).write_text(json.dumps(markets.real(folder)))
        for method in ("paper", "adaptive"):
            demo = [sys.executable, "-m", "pvcg", "demo", file, "--json", "--method", method]
            errors = []
            for seed in range(given.seeds):
                text = subprocess.check_output([*demo, f"--seed={seed}"], stderr=subprocess.DEVNULL)
                paid = column(Result.model_validate_json(text), "payment")
                errors.append(relative_error(paid, expected(folder, "payment")))
            print(f"rts-gmlc over HTTP, {method}: median payment error {np.median(errors):.2%}")


if __name__ == "__main__":
    main()

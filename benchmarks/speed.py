"""`pvcg simulate` on ferc, from start to exit, against another checkout such as a release."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import markets, runs

_TURNS = 3


def seconds(module: str, folder: Path, market: Path) -> float:
    began, command = time.perf_counter(), ["-m", module, "simulate", market, "--seed=1", "--json"]
    subprocess.run(
        [sys.executable, *map(str, command)], cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - began


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--data", type=Path, required=True, help="the folder that holds ferc")
    flags.add_argument("--release", type=Path, required=True, help="a checkout of version 0.1")
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        market = Path(scratch, "market.json")
        market.write_text(json.dumps(markets.real(given.data.resolve() / "ferc")))
        # In turns, since a machine's speed drifts.
        pairs = [
            (seconds("pvcg", Path(), market), seconds("coordinator", given.release, market))
            for _ in range(_TURNS)
        ]
    for ours, theirs in pairs:
        print(f"{ours:.1f} s against {theirs:.1f} s: {theirs / ours:.1f}× as fast")


if __name__ == "__main__":
    main()

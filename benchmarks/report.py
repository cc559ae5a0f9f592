"""The report of a ten-supplier auction, against that of a release."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import runs

_ROOT = Path(__file__).resolve().parent.parent
_FOLDERS = ("coordinator", "supplier_client", "shared")
# It uses only what the release has too. The first report of a process also loads its libraries.
_MEASURE = """
import json, time
from pvcg.auction.machine import tune_process
from pvcg.auction.market import load_market
from pvcg.lab.markets import paper_market
from pvcg.lab.simulation import World, record

tune_process()
view = record(World(load_market(paper_market(), seed=1)))
found = {}
for turn in ("first", "later"):
    cpu, wall = time.process_time(), time.perf_counter()
    from pvcg.web.report import render_report

    page = render_report(view)
    found[f"{turn} cpu"] = time.process_time() - cpu
    found[f"{turn} wall"] = time.perf_counter() - wall
print(json.dumps(found | {"charts": page.count('src="data:image/svg+xml')}))
"""
_ROWS = {
    "later cpu": "A report, CPU",
    "later wall": "A report, wall clock",
    "first cpu": "A process's first, with its imports, CPU",
    "first wall": "A process's first, with its imports, wall clock",
}


def measure(checkout: Path) -> dict[str, float]:
    paths = os.pathsep.join(str(checkout / folder) for folder in _FOLDERS)
    command, env = [sys.executable, "-c", _MEASURE], os.environ | {"PYTHONPATH": paths}
    return json.loads(subprocess.check_output(command, env=env))


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, *_FOLDERS], cwd=_ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--release", default="f3ef432", help="a commit of this repository")
    flags.add_argument("--turns", type=int, default=3)
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        unpack(given.release, Path(scratch))
        # In turns, since a machine's speed drifts.
        pairs = [(measure(Path(scratch)), measure(_ROOT)) for _ in range(given.turns)]
    runs.heading("Median", "Release", "Now", "Times as fast")
    for key, name in _ROWS.items():
        theirs, ours = (median(found[key] for found in side) for side in zip(*pairs, strict=True))
        runs.row([name, f"{theirs:.2f} s", f"{ours:.2f} s", f"{theirs / ours:.1f}"])
    runs.row(["Charts", *(str(found["charts"]) for found in pairs[0]), ""])


if __name__ == "__main__":
    main()

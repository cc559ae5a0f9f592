"""The example on Flower's real runtime, with small markets so that few nodes start."""

import json
import re

import pytest
from filelock import FileLock

from coordinator import clear
from tests.support.markets import blocks, demand
from tests.support.tools import BIN, ROOT, figures, run


@pytest.fixture(scope="module", autouse=True)
def _installed(tmp_path_factory):
    with FileLock(tmp_path_factory.getbasetemp().parent / "flower.lock"):
        run(ROOT / "examples/flower/run", "--install-only", env={"PVCG": str(BIN / "pvcg")})


@pytest.mark.parametrize(
    "names", [["archive", "bank", "guesser"], ["guesser"]], ids=["two sell", "nothing is bought"]
)
def test_each_node_trains_on_exactly_its_award(tmp_path, names):
    offers = {"archive": ([40], [1]), "bank": ([100], [2]), "guesser": ([50], [9])}
    suppliers = [blocks(name, *offers[name]) for name in names]
    market = {"suppliers": suppliers, "revenue": demand([65], [5]), "quantity_step": 1}
    (tmp_path / "market.json").write_text(json.dumps(market))
    flags = "--market", tmp_path / "market.json", "--out", tmp_path
    printed = run(ROOT / "examples/flower/run", *flags, env={"PVCG": str(BIN / "pvcg")}).stdout
    awards = figures(clear(market), "quantity")
    for name, award in awards.items():
        trained = re.findall(r"trained on (\d+) samples", (tmp_path / f"{name}.log").read_text())
        assert trained == [f"{award:.0f}"] * (3 if award else 0)
    assert re.findall(r"^payment (\w+)", printed, re.M) == [name for name in names if awards[name]]
    assert ("Nothing was bought" in printed) == (len(names) == 1)

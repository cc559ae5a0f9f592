"""An auction passes through bytes between its steps, as it does between workers."""

import pickle

import pytest

from pvcg.auction import steps
from pvcg.auction.epoch import Epoch
from pvcg.auction.machine import Auction
from pvcg.auction.market import load_market
from pvcg.lab.simulation import World
from tests.support.markets import small_market

LOG = {"kind": "log", "scale": 90, "offset": 1}
SUM = {"kind": "sum", "parts": [LOG | {"weights": {name: 0}} for name in ("s4", "s5")]}
TABLE = {"kind": "table", "quantities": [4, 30], "marginal_values": [90, 20]}
LOTS = [supplier | {"fixed_cost": 1} for supplier in small_market()["suppliers"]]
KINDS = {
    "gradients": {},
    "values": {"revenue": LOG | {"observes": "values", "noise": 0.01}},
    "parts": {"revenue": SUM | {"observes": "parts", "noise": 0.01}},
    "known sum": {"revenue": SUM | {"noise": 0}},
    "known table": {"revenue": TABLE | {"noise": 0}, "quantity_step": 0.5},
    "lots": {"suppliers": LOTS, "max_total": 5},
    "paper": {"method": "paper"},
}


def passed(packed):
    return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(packed))))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_packing_changes_no_result(kind):
    world = World(load_market(small_market(**KINDS[kind]), max_reports=20, max_revenue_queries=24))
    plain, packed = Auction(world.terms), steps.Packed(Auction(world.terms))
    questions = Epoch(number=0).model_dump_json()
    while questions:
        epoch = world.exchange(Epoch.model_validate_json(questions))
        plain.tell(epoch)
        progress = steps.learn(epoch.model_dump_json(), True, passed(packed))
        packed, questions = progress.auction, progress.questions
    assert plain.ask() is None and steps.conclude(passed(packed))[0] == plain.conclude()[0]

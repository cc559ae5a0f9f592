"""Auctions that run side by side."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pvcg import simulate
from pvcg.auction.machine import Auction
from pvcg.auction.market import load_market
from pvcg.service import turns
from pvcg_shared.errors import AuctionError
from tests.support.agents import SEED
from tests.support.tools import eventually

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("PVCG_WORKERS", "2")


def test_only_a_crowd_goes_to_the_workers(agents):
    auction, own = Auction(load_market(agents.source).terms()), os.getpid()
    shared, released = turns.Turns(), threading.Event()
    assert shared.compute(lambda _: os.getpid(), auction) == own
    with ThreadPoolExecutor(turns.CROWD) as threads:
        for _ in range(turns.CROWD - 1):
            threads.submit(shared.compute, lambda _: released.wait(), auction)
        try:
            eventually(lambda: len(shared._computing) == turns.CROWD - 1)
            assert shared.compute(lambda _: os.getpid(), auction) != own
        finally:
            released.set()


def test_an_auction_fitted_in_the_workers_gives_the_simulators_result(local, agents, monkeypatch):
    monkeypatch.setattr(turns, "CROWD", 1)
    state = local.auction(agents.request(max_reports=40))
    expected = simulate(agents.source, seed=SEED, max_reports=40)
    assert state["result"] == expected.model_dump(mode="json")


def test_an_auction_that_fails_in_a_worker_keeps_its_cause(local, agents, monkeypatch):
    monkeypatch.setattr(turns, "CROWD", 1)
    local.post("suppliers", {"name": "absent"}, status=201)
    terms = {"suppliers": ["s4", "absent"], "min_suppliers": 2, "timeout_seconds": 0.3}
    with pytest.raises(AuctionError, match="min_suppliers is 2"):
        local.auction(agents.request(retries=0, **terms))

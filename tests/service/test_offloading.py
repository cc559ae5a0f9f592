"""Auctions that run side by side."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from pvcg import simulate
from pvcg.auction import pool
from pvcg.auction.machine import Auction
from pvcg.auction.market import load_market
from pvcg.auction.steps import Packed
from pvcg.service import offloading
from pvcg_shared.errors import AuctionError
from tests.support.agents import SEED

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("PVCG_WORKERS", "2")


def process_id(auction):
    return os.getpid()


def test_only_a_crowd_of_small_auctions_goes_to_the_workers(agents):
    auction, shared = Packed(Auction(load_market(agents.source).terms())), offloading.Offloader()

    def is_here(suppliers):
        return server.submit(shared.compute, process_id, auction, suppliers).result() == os.getpid()

    with ThreadPoolExecutor(1) as server, ExitStack() as running:
        for number in range(offloading.CROWD):
            assert is_here(10)
            running.enter_context(shared.running(str(number)))
        assert not is_here(10) and is_here(pool.LARGE)


def test_the_last_of_a_crowd_stays_in_the_workers(agents):
    auction, shared = Packed(Auction(load_market(agents.source).terms())), offloading.Offloader()

    def is_here():
        return server.submit(shared.compute, process_id, auction, 10).result() == os.getpid()

    with ThreadPoolExecutor(1) as server:
        with shared.running("last"):
            with ExitStack() as running:
                for number in range(offloading.CROWD):
                    running.enter_context(shared.running(str(number)))
            assert not is_here()
        with shared.running("alone"):
            assert is_here()


def test_an_auction_fitted_in_the_workers_gives_the_simulators_result(local, agents, monkeypatch):
    monkeypatch.setattr(offloading, "CROWD", 1)
    state = local.auction(agents.request(max_reports=40))
    expected = simulate(agents.source, seed=SEED, max_reports=40)
    assert state["result"] == expected.model_dump(mode="json")


def test_an_auction_that_fails_in_a_worker_keeps_its_cause(local, agents, monkeypatch):
    monkeypatch.setattr(offloading, "CROWD", 1)
    local.post("suppliers", {"name": "absent"}, status=201)
    terms = {"suppliers": ["s4", "absent"], "min_suppliers": 2, "timeout_seconds": 0.3}
    with pytest.raises(AuctionError, match="min_suppliers is 2"):
        local.auction(agents.request(retries=0, **terms))

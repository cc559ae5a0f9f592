"""No fault of the solver's loses a tender, and a search that nobody wants is stopped."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import psutil
import pytest

from pvcg import Client
from pvcg.auction import steps
from pvcg.auction.machine import Auction
from pvcg.auction.transcript import verify
from pvcg.storage.database import Database
from pvcg.storage.tables import auctions
from pvcg.transport.blocking import Abandoned
from pvcg_shared.errors import CheckError, UnprovedError
from tests.support.coordinators import TOKEN, LocalCoordinator
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import close, enrol, later, run_out, table, wheat
from tests.support.tools import eventually, figures


def with_bids(local, fixed_cost=0, **terms):
    own = enrol(local, "ab")
    key = local.post("auctions", wheat("ab", closes_at=later(), **terms))["id"]
    for name, price in (("a", 10), ("b", 30)):
        bid = table([20], [price], fixed_cost=fixed_cost)
        local.call("PUT", f"tenders/{key}/bid", bid, headers=own[name])
    return key, own


def fail_below(monkeypatch, least_effort, error):
    conclude = Auction.conclude

    def limited(auction, effort=1):
        if effort < least_effort:
            raise error("planted")
        return conclude(auction, effort)

    monkeypatch.setattr(Auction, "conclude", limited)


@pytest.mark.parametrize("error", [UnprovedError, CheckError, MemoryError])
def test_a_failed_search_pauses_the_tender_until_it_is_continued(tmp_path, monkeypatch, error):
    fail_below(monkeypatch, 4, error)
    with LocalCoordinator(database := f"sqlite:///{tmp_path}/pvcg.db") as local:
        key, _ = with_bids(local)
        local.post(route := f"auctions/{key}/continue", {"effort": 1}, status=409)
        state = close(local, key)
        assert (state["status"], state["result"], state["error"]) == ("running", None, None)
        assert state["paused"] in state["waiting_for"]
        assert local.get(f"auctions/{key}/awards")["items"] == []
    with LocalCoordinator(database) as restarted:
        assert not restarted.resources.auctions.ready()
        restarted.post(route, {"effort": 2})
        assert restarted.finish(key)["paused"]
        for _ in range(2):
            assert restarted.post(route, {"effort": 4})["paused"] is None
        assert [row.id for row in restarted.resources.auctions.ready()] == [key]
        assert figures(restarted.finish(key)["result"], "payment") == {"a": 600, "b": 0}
        assert verify(restarted.get(f"auctions/{key}/transcript"))
        restarted.post(route, {"effort": 16}, status=409)


def test_the_dashboard_offers_more_effort(local, monkeypatch):
    fail_below(monkeypatch, 4, UnprovedError)
    key, _ = with_bids(local)
    close(local, key)
    send, page = signed_in(local), local.http.get(f"/auctions/{key}")
    assert "planted" in words(page)
    send(f"/auctions/{key}/continue", {"effort": fields(page)["effort"]})
    assert local.finish(key)["status"] == "completed"


def search_for_ever(file, *_, **__):
    file.write_text(str(os.getpid()))
    while True:
        time.sleep(1)


@pytest.mark.slow
def test_cancelling_stops_the_search(local, monkeypatch, tmp_path):
    note = tmp_path / "pid"
    monkeypatch.setattr(steps, "conclude", partial(search_for_ever, note))
    key, _ = with_bids(local, fixed_cost=5)
    with ThreadPoolExecutor(1) as server:
        running = server.submit(close, local, key)
        searcher = int(eventually(lambda: note.exists() and note.read_text(), 120))
        local.post(f"auctions/{key}/cancel")
        with pytest.raises(Abandoned):
            running.result(60)
    assert searcher != os.getpid() and not psutil.pid_exists(searcher)


@pytest.mark.parametrize("ending", ["cancelled", "failed"])
def test_the_fees_of_an_auction_without_a_result_can_be_settled(local, ending):
    key, own = with_bids(local, fees={"a": 12.5})
    route = f"auctions/{key}/settlement"
    local.post(route, status=409)
    local.resources.auctions.move(key, ending)
    local.post(f"auctions/{key}/deliveries", {"deliveries": {"a": 1}}, status=409)
    send = signed_in(local)
    send(f"/{route}", {"fingerprint": fields(local.http.get(f"/{route}"))["fingerprint"]})
    assert "12.50 EUR" in words(local.http.get(f"/{route}"))
    [entry] = local.post(route)["entries"]
    assert (entry["party"], entry["kind"], entry["amount"]) == ("a", "fee", "12.50")
    assert local.get("balances")["items"][0]["balance"] == "12.50"
    for name, owed in (("a", "12.50"), ("b", None)):
        assert local.get(f"statements/{key}", headers=own[name])["owed"] == owed
        assert local.get("statements", headers=own[name])["items"][0]["owed"] == owed


def test_a_waiting_client_is_told_of_the_pause_and_can_end_it(deployment, tmp_path, agents):
    coordinator = deployment.coordinator()
    coordinator.register(agents)
    with (
        closing(Database(str(tmp_path / "pvcg.db"))) as database,
        Client(coordinator.url, TOKEN) as client,
    ):
        key, _ = with_bids(coordinator)
        with database.write() as connection:
            connection.execute(auctions.update().values(paused="planted"))
        run_out(database, key)
        auction = client.auction(key)
        eventually(lambda: auction.progress().status != "open")
        with pytest.raises(UnprovedError, match="planted"):
            auction.wait()
        with database.write() as connection:  # as the replica that paused it would have left it
            connection.execute(auctions.update().values(status="running"))
        assert auction.resume().effort == 4
        assert auction.wait().total_payment == 600

"""What is kept of an auction between requests, and what is sent without being read."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pvcg.auction import pool
from pvcg.auction.curves import Curves
from pvcg.auction.view import AuctionView, EpochState
from pvcg.service import recent
from pvcg.service.auctions import AuctionService
from pvcg.service.recent import RecentViews, Stage
from tests.support.coordinators import bearer

STAGE = Stage("completed", 1, 1, 2, is_decided=True)


def view_with(reports):
    epoch = EpochState(number=1, marginal_costs={"a": [1] * reports}, estimate={})
    return AuctionView("", None, [], None, None, [epoch])


def were_read(sizes, keys):
    views, read = RecentViews(), ""
    for key in keys:
        fresh = view_with(sizes[key])
        if views.get(key, STAGE, lambda _, fresh=fresh: fresh) is fresh:
            read += key
    return read


def test_views_are_kept_by_their_size_and_number(monkeypatch):
    monkeypatch.setattr(recent, "KEPT_REPORTS", 10)
    monkeypatch.setattr(recent, "KEPT_AUCTIONS", 3)
    sizes = {"a": 1, "b": 1, "c": 1, "d": 1, "L": 9, "X": 50}
    assert were_read(sizes, "abcabc") == "abc"
    assert were_read(sizes, "abcadab") == "abcdb"
    assert were_read(sizes, "abLba") == "abLa"
    assert were_read(sizes, "aXXa") == "aXa"


def test_a_slow_read_holds_up_no_other_auction():
    views, began, may_end = RecentViews(), threading.Event(), threading.Event()

    def read_slowly(_):
        began.set()
        assert may_end.wait(30)
        return view_with(1)

    with ThreadPoolExecutor(1) as other:
        slow = other.submit(views.get, "slow", STAGE, read_slowly)
        began.wait()
        views.get("quick", STAGE, lambda _: view_with(1))
        may_end.set()
        assert slow.result().epochs


def test_a_view_that_followed_the_auction_equals_one_read_at_its_end(local, agents):
    key, seen = local.post("auctions", agents.request(max_reports=27))["id"], []
    service = AuctionService(local.resources)
    agents.interfere = lambda call, _: seen.append(service.view(key))
    local.finish(key)
    followed = service.view(key)
    local.resources.views = RecentViews()
    fresh = service.view(key)
    assert (followed.epochs, followed.result) == (fresh.epochs, fresh.result)
    ours, theirs = (Curves.of(view.columns, view.model, 1, True) for view in (followed, fresh))
    assert ours == theirs
    first = next(view.epochs[1] for view in seen if len(view.epochs) > 1)
    assert followed.epochs[1] is first and all(view.result is None for view in seen)


def test_the_first_statement_of_a_large_auction_reads_no_epoch(local, agents, monkeypatch):
    monkeypatch.setattr(pool, "LARGE", len(agents.market.names))
    monkeypatch.setenv("PVCG_WORKERS", "0")
    key = local.auction(agents.request(max_reports=20))["id"]
    monkeypatch.setattr(local.resources.epochs, "get", lambda *_: pytest.fail("read again"))
    statement = local.get(f"statements/{key}", headers=bearer(local.credentials["s4"]))
    assert len(statement["supplier"]["reports"]) == 20 and statement["supplier"]["fitted_curve"]

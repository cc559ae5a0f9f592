"""A tender of several items, from its announcement to the ledger."""

import copy
import json
from contextlib import closing

import pytest

from pvcg.auction.deliveries_table import read_deliveries
from pvcg.auction.transcript import verify
from pvcg.storage.database import Database
from pvcg_shared.errors import InputError, MismatchError
from pvcg_shared.signing import Receipt, read_signed
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.wire import HeldBid
from tests.support.coordinators import TOKEN, LocalCoordinator
from tests.support.tenders import close, enrol, later, run_out, table
from tests.support.tools import figures, run

ITEMS = [
    {"name": "flour", "unit": "t", "buy": 103, "max_price": 31.25},
    {"name": "salt", "unit": "t", "buy": 10, "max_price": 21.5},
]
# a sells both for 1,030 + 50 + 20. Without it, b would for 2,060 + 80, and its handicap of 113.
BIDS = {
    "a": {"items": {"flour": table([200], [10]), "salt": table([20], [5])}, "fixed_cost": 20},
    "b": {
        "items": {"flour": table([200], [20]), "salt": table([20], [8])},
        "discounts": [{"from": 5000, "rate": 0.1}],
    },
}


@pytest.fixture(autouse=True)
def search_in_this_process(monkeypatch):
    monkeypatch.setenv("PVCG_WORKERS", "0")


def terms(**changes):
    rules = {"handicaps": {"b": 1}, "max_winners": 1, "shortfall": "damages", "currency": "EUR"}
    return {"items": ITEMS, "suppliers": list("abc"), "closes_at": later(), **rules} | changes


def awarded(local, **changes):
    own = enrol(local, "abcd")
    local.call("PUT", "offer", table([50], [1], stock=True), headers=own["c"])
    key = local.post("auctions", terms(**changes))["id"]
    held = [local.call("PUT", f"tenders/{key}/bid", BIDS[n], headers=own[n]) for n in BIDS]
    local.post(f"auctions/{key}/suppliers", {"name": "d"})
    assert local.get(f"tenders/{key}/bid", headers=own["b"])["discounts"] == BIDS["b"]["discounts"]
    return key, own, held, close(local, key)["result"]


@pytest.mark.parametrize("shown", [False, True])
def test_suppliers_see_the_items_and_their_own_rules_but_no_price(local, shown):
    own = enrol(local, "abc")
    local.post("auctions", terms(closes_at=None), status=422)
    assert "s4" in local.post("auctions/check", terms(suppliers=["b", "s4"]))["remarks"][0]
    key = local.post("auctions", terms(show_quantities=shown))["id"]
    seen = {name: local.get(f"tenders/{key}", headers=own[name]) for name in "ab"}
    assert [item["buy"] for item in seen["a"]["items"]] == ([103, 10] if shown else [None, None])
    assert (seen["a"]["handicap"], seen["b"]["handicap"], seen["a"]["max_winners"]) == (None, 1, 1)
    told = json.dumps([seen["a"], local.get(f"statements/{key}", headers=own["a"])])
    assert "31.25" not in told and '"b"' not in told
    for wrong in (table([1], [1]), {"items": {"sugar": table([1], [1])}}, {"items": {"salt": {}}}):
        local.call("PUT", f"tenders/{key}/bid", wrong, headers=own["a"], status=422)


def test_the_award_is_signed_stated_and_verified(local):
    key, own, held, result = awarded(local)
    assert figures(result, "payment") == pytest.approx({"a": 2253, "b": 0, "c": 0, "d": 0})
    assert figures(result, "status")["c"] == "absent"
    part = local.get(f"statements/{key}", headers=own["a"])["supplier"]
    bought = {"flour": 103, "salt": 10}
    assert read_signed(part["receipt"], Receipt)[0].items == part["award"]["items"] == bought
    assert part["spread"] == {"flour": "2148.69", "salt": "104.31"}
    assert local.get(f"auctions/{key}/without/a")["items"]["b"] == pytest.approx(bought)

    transcript = local.get(f"auctions/{key}/transcript")
    assert verify(transcript, receipts=[HeldBid(**each) for each in held]).confirmed_by == [
        "a",
        "b",
    ]
    changed = copy.deepcopy(transcript)
    changed["epochs"][0]["item_bids"]["b"]["fixed_cost"] = 1
    with pytest.raises(MismatchError, match="bid of 'b'"):
        verify(changed)


def test_deliveries_are_recorded_settled_and_corrected_by_line(database_url):
    with LocalCoordinator(database_url) as local:
        key = awarded(local, fees={"b": 5})[0]

        def deliver(told, **options):
            return local.post(f"auctions/{key}/deliveries", {"deliveries": {"a": told}}, **options)

        for wrong in (113, {"sugar": 1}, {"salt": -1}):
            deliver(wrong, status=422)
        assert deliver({"flour": 110})["items"][0]["owed"] is None
        assert "'salt' from 'a'" in local.post(f"auctions/{key}/settlement", status=409)["detail"]
        assert deliver({"salt": 6})["items"][0]["owed"] == "2167.00"  # 4 t at 21.50 less
        assert local.post(f"auctions/{key}/settlement")["total_payments"] == "2172.00"
        correction = {"deliveries": {"a": {"salt": 10}}, "reason": "the rest came"}
        for _ in range(2):
            entries = local.post(f"auctions/{key}/corrections", correction)["entries"]
        assert [entry["amount"] for entry in entries] == ["2167.00", "5.00", "86.00"]


def test_one_short_line_forfeits_the_payment(local):
    key = awarded(local, shortfall="forfeit")[0]
    local.post(f"auctions/{key}/deliveries", {"deliveries": {"a": {"flour": 103, "salt": 9.95}}})
    [entry] = local.post(f"auctions/{key}/settlement")["entries"]
    assert (entry["kind"], entry["amount"]) == ("forfeit", "0.00")


def test_deliveries_are_read_from_a_table():
    def read(text):
        return read_deliveries(TableFile("d.csv", text.encode()))

    by_item = read("Supplier;Item;Delivered\na;flour;10,5\na;salt;0\nb;salt;2")
    assert by_item == {"a": {"flour": 10.5, "salt": 0}, "b": {"salt": 2}}
    assert read("supplier,delivered\na,3") == {"a": 3}
    for wrong in (
        "supplier,quantity\na,3",
        "supplier,delivered\na,3\na,4",
        "supplier,delivered\na,",
    ):
        with pytest.raises(InputError):
            read(wrong)


def test_the_commands_take_a_bid_and_deliveries_from_tables(deployment, tmp_path):
    coordinator = deployment.coordinator()
    credential = enrol(coordinator, "abc")["a"]["Authorization"].split()[1]
    key = coordinator.post("auctions", terms())["id"]
    (bid := tmp_path / "bid.csv").write_text("Item,Quantity,Price\nFlour,200,10\nsalt,20,5\n")
    (came := tmp_path / "came.csv").write_text("supplier,item,delivered\na,salt,6\n")
    env = {"PVCG_URL": coordinator.url, "PVCG_OPERATOR_TOKEN": TOKEN, "PVCG_CREDENTIAL": credential}
    run("pvcg", "offer", "set", bid, "--tender", key, "--fixed-cost", "20", env=env)
    with closing(Database(str(tmp_path / "pvcg.db"))) as database:
        run_out(database, key)
    assert figures(coordinator.wait(key)["result"], "cost")["a"] == pytest.approx(1100)
    run("pvcg", "auctions", "deliver", key, "--file", came, "--in-full", env=env)
    award = coordinator.get(f"auctions/{key}/awards")["items"][0]
    assert award["delivered_items"] == {"flour": 103, "salt": 6}

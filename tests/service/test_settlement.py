"""Damages, previews, corrections, what is owed, the record of actions, and checks of the set-up."""

import math
from decimal import Decimal

import pytest

from tests.support.coordinators import bearer
from tests.support.tools import figures

REVENUE = {"kind": "log", "scale": 300, "offset": 10}


@pytest.fixture
def auction(local, agents):
    state = local.auction(
        agents.request(revenue=REVENUE, max_reports=20, shortfall="damages", unit="t")
    )
    path, rows = f"auctions/{state['id']}", state["result"]
    return path, figures(rows, "quantity"), figures(rows, "payment")


def test_a_shortfall_costs_the_revenue_that_it_loses_and_says_so(local, auction):
    path, awarded, paid = auction
    told = awarded | {"s4": awarded["s4"] - 0.1, "s5": 100 * awarded["s5"]}
    s4, s5, s6, _ = local.post(f"{path}/deliveries", {"deliveries": told})["items"]
    lost = 300 * math.log((10 + sum(awarded.values())) / (9.9 + sum(awarded.values())))
    assert float(s4["owed"]) == pytest.approx(paid["s4"] - lost, abs=0.005)
    assert "0.1 t short" in s4["remark"] and "over the award" in s5["remark"] and not s6["remark"]
    assert s5["owed"] == f"{paid['s5']:.2f}"


def test_only_what_was_previewed_is_settled(local, auction):
    path, awarded, _ = auction
    local.get(f"{path}/settlement/preview", status=409)
    local.post(f"{path}/deliveries", {"deliveries": awarded})
    stale = local.get(f"{path}/settlement/preview")
    local.post(f"{path}/deliveries", {"deliveries": {"s4": 0}})
    local.post(f"{path}/settlement?fingerprint={stale['fingerprint']}", status=409)
    preview = local.get(f"{path}/settlement/preview")
    assert preview["settled_at"] is None and local.get("ledger")["total"] == 0
    settled = local.post(f"{path}/settlement?fingerprint={preview['fingerprint']}")
    assert [e["amount"] for e in settled["entries"]] == [e["amount"] for e in preview["entries"]]
    assert preview["entries"][0]["amount"] == "0.00"


def test_corrections_append_and_every_view_follows(local, auction):
    path, awarded, paid = auction
    local.post(f"{path}/corrections", {"deliveries": awarded, "reason": "early"}, status=409)
    local.post(f"{path}/deliveries", {"deliveries": awarded | {"s4": 0}})
    first = local.post(f"{path}/settlement")["entries"]
    local.post(f"{path}/corrections", {"deliveries": awarded, "reason": " "}, status=422)
    for share, count in ((1, 1), (1, 1), (0.9, 2)):
        body = {"deliveries": {"s4": share * awarded["s4"]}, "reason": "=weighed again"}
        settled = local.post(f"{path}/corrections", body)
        assert settled["entries"][:4] == first and len(settled["entries"]) == 4 + count
    own = [Decimal(e["amount"]) for e in settled["entries"] if e["party"] == "s4"]
    assert own[1] == round(Decimal(paid["s4"]), 2) and own[2] < 0
    credential = bearer(local.credentials["s4"])
    statement = local.get(path.replace("auctions", "statements"), headers=credential)
    [listed] = local.get("statements", headers=credential)["items"]
    assert (
        statement["owed"]
        == listed["owed"]
        == local.get(f"{path}/awards")["items"][0]["owed"]
        == str(sum(own))
    )
    assert local.get(path)["total_owed"] == settled["total_payments"]
    assert '"\'=weighed again"' in local.get("ledger.csv")


def test_who_did_what_is_recorded_once(local, agents, auction):
    local.http.headers["From"] = "night%20shift"
    for _ in range(2):
        local.settle_in_full(auction[0].split("/")[1])
    local.post(f"auctions/{local.post('auctions', agents.request())['id']}/cancel")
    events = local.get("events")["items"]
    actions = [event["action"] for event in events]
    assert actions[:5] == ["cancelled", "started", "settled", "recorded deliveries", "started"]
    assert actions.count("registered a supplier") == 4 and "'night shift'" in events[0]["actor"]
    assert "secret" not in str(events)


def test_a_removed_supplier_keeps_its_statements_and_nothing_else(local, auction):
    assert local.get("suppliers/s4")["unsettled_awards"] == 1
    local.call("DELETE", "suppliers/s4")
    old, new = (
        bearer(local.credentials["s4"]),
        bearer(local.post("suppliers", {"name": "s4"})["credential"]),
    )
    local.settle_in_full(auction[0].split("/")[1])
    assert local.get("statements", headers=old)["items"][0]["owed"] == f"{auction[2]['s4']:.2f}"
    assert local.get("statements", headers=new)["total"] == 0
    for path in ("inbox", "offer"):
        local.get(path, headers=old, status=401)


def test_a_supplier_sees_an_auction_that_was_cancelled_after_it_reported(local, agents):
    early, late = (local.post("auctions", agents.request())["id"] for _ in range(2))
    local.post(f"auctions/{early}/cancel")
    local.resources.epochs.open(late, 1, "{}")
    local.post(f"auctions/{late}/cancel")
    items = local.get("statements", headers=bearer(local.credentials["s4"]))["items"]
    assert {item["id"]: item["cancelled_after_reports"] for item in items} == {
        early: False,
        late: True,
    }


def test_mistakes_in_the_set_up_are_told_before_any_cost_is_asked(local, agents):
    twin = local.post("suppliers", agents.registrations()[0] | {"name": "twin"}, status=201)
    assert twin["problem"] is None and "twin and s4 seem to be one agent" in twin["remarks"][0]
    assert "HTTP 401" in local.call("PATCH", "suppliers/s5", {"token": "stale"})["problem"]
    checked = local.post("auctions/check", agents.request(suppliers=["s4", "s5", "twin"]))
    assert [row["capacity"] for row in checked["suppliers"]] == [4, None, 4]
    assert not checked["ready"] and len(checked["problems"]) == 2
    assert {call.route for call in agents.calls} == {"capacity"} and not local.get("auctions")[
        "total"
    ]

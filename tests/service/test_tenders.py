import copy
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import pvcg
from pvcg.auction.transcript import verify
from pvcg.service.tenders import close_due
from pvcg.storage import tables
from pvcg_shared.errors import AuctionError, MismatchError
from pvcg_shared.wire import HeldBid
from tests.support.coordinators import KEY, LocalCoordinator, bearer
from tests.support.pages import signed_in
from tests.support.tenders import close, enrol, later, run_out, table, wheat
from tests.support.tools import codes, figures


def announce(local, names, **changes):
    state = local.post("auctions", wheat(names, closes_at=later()) | changes, status=202)
    assert state["status"] == "open"
    return state["id"], f"tenders/{state['id']}/bid"


def test_a_bid_counts_before_an_offer_or_an_agent_and_silence_is_no_fault(local, agents):
    own = enrol(local, "abcd") | {"s4": bearer(local.credentials["s4"])}
    key, route = announce(local, [*"abcd", "s4", "s5"], description="Milling wheat,\nby March")
    [seen] = local.get("tenders", headers=own["a"])["items"]
    assert (seen["id"], seen["unit"], seen["currency"]) == (key, "t", "EUR")
    assert seen["description"].endswith("by March") and "max_price" not in seen
    assert local.get("tenders", headers=bearer(local.credentials["s6"]))["items"] == []
    for name in "ab":  # after the announcement, and in time all the same
        local.call("PUT", "offer", table([5], [2]), headers=own[name])
    for name, bid in [("a", table([9], [9])), ("a", table([7], [1])), ("s4", table([3], [1]))]:
        local.call("PUT", route, bid, headers=own[name])
    local.call("PUT", route, table([8], [1]), headers=own["c"])
    local.call("DELETE", route, headers=own["c"], status=204)
    local.get(route, headers=own["c"], status=404)
    assert local.get(f"auctions/{key}")["bidders"] == ["a", "s4"] and not agents.calls
    assert not local.resources.auctions.ready()

    result = close(local, key)["result"]
    bought = figures(result, "quantity")
    assert [bought[name] for name in (*"abcd", "s4")] == [7, 5, 0, 0, 3] and bought["s5"] > 0
    assert {call.who for call in agents.calls if call.route != "awards"} == {"s5"}
    assert figures(result, "status")["d"] == "absent" and "supplier_excluded" not in codes(result)
    statement = local.get(f"statements/{key}", headers=own["d"])["supplier"]
    assert (statement["absent"], statement["excluded"]) == ("no bid was made", None)
    assert local.get("suppliers/d")["problem"] is None
    assert verify(local.get(f"auctions/{key}/transcript")).refitted
    local.call("PUT", route, table([1], [1]), headers=own["d"], status=409)
    local.call("DELETE", route, headers=own["a"], status=409)
    assert local.get(route, headers=own["a"])["cost"]["quantities"] == [7]


def test_nobody_else_sees_a_bid_before_the_close_and_it_survives_a_new_key(database_url):
    with LocalCoordinator(database_url) as local:
        own = enrol(local, "ab")
        key, route = announce(local, "ab")
        receipt = local.call("PUT", route, table([17.125], [31.0625]), headers=own["a"])["receipt"]
        with local.resources.database.read() as connection:
            seen = [
                connection.execute(each.select()).all() for each in tables.metadata.sorted_tables
            ]
        seen.append(local.post("auctions/check", wheat("ab", closes_at=later())))
        signed_in(local)
        for part in ("", "/epochs", "/curves", "/terms", "/awards", "/transcript", "/report"):
            seen += [local.http.get(f"{root}/auctions/{key}{part}").text for root in ("", "/v1")]
        seen += [
            local.get("events"),
            local.get("suppliers"),
            local.get(f"statements/{key}", headers=own["b"]),
        ]
        assert not any(secret in repr(seen) for secret in ("17.125", "31.0625", receipt))
        local.get(route, headers=own["b"], status=404)
    with LocalCoordinator(database_url, secret_key=f"new,{KEY}"):
        pass
    with LocalCoordinator(database_url, secret_key="new") as restarted:
        assert figures(close(restarted, key)["result"], "quantity") == {"a": 17.125, "b": 0}


def test_a_receipt_catches_a_changed_bid_and_explains_a_replaced_one(local):
    own = enrol(local, "ab")
    key, route = announce(local, "ab")
    earlier, last = (
        HeldBid(**local.call("PUT", route, table([30], [cost]), headers=own["a"]))
        for cost in (9, 8)
    )
    dropped = HeldBid(**local.call("PUT", route, table([30], [12]), headers=own["b"]))
    local.call("DELETE", route, headers=own["b"])
    close(local, key)
    transcript = local.get(f"auctions/{key}/transcript")
    assert verify(transcript, receipts=[last]).confirmed_by == ["a"]
    times = [entry["at"][11:19] for entry in transcript["tender"]["entries"]]
    for held, ending, at in ((earlier, "replaced", times[1]), (dropped, "withdrawn", times[3])):
        verdict = verify(transcript, receipts=[held])
        [remark] = verdict.remarks
        assert not verdict.confirmed_by and at in remark.partition(ending)[2]
    changed = copy.deepcopy(transcript)
    changed["epochs"][0]["offers"]["a"]["cost"]["marginal_costs"] = [7]
    with pytest.raises(MismatchError, match="the bid of 'a' is not the one in its receipt"):
        verify(changed)


def test_the_close_can_be_put_back_or_cancelled_and_suppliers_see_both(local):
    own = enrol(local, "a")["a"]
    key, route = announce(local, "a")
    terms, move = local.get(f"auctions/{key}/terms"), f"auctions/{key}/postpone"
    local.post(move, {"closes_at": later(60)}, status=422)
    local.post(move, {"closes_at": later(7200)})
    [seen] = local.get("tenders", headers=own)["items"]
    assert seen["closes_at"] > seen["first_closes_at"] == terms["closes_at"]
    assert local.get(f"auctions/{key}/terms") == terms
    local.call("DELETE", "suppliers/a", status=409)
    local.post(f"auctions/{key}/cancel")
    assert local.get("tenders", headers=own)["items"][0]["status"] == "cancelled"
    assert (
        "cancelled" in local.call("PUT", route, table([1], [1]), headers=own, status=409)["detail"]
    )
    local.post(move, {"closes_at": later(9000)}, status=409)


@pytest.mark.parametrize(
    "closes_at", ["2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z", "2999-01-01T00:00", "soon"]
)
def test_a_close_must_be_a_time_to_come(local, closes_at):
    reply = local.post("auctions", wheat(["s4"], closes_at=closes_at), status=422)
    assert reply["detail"].startswith("closes_at") and local.get("auctions")["total"] == 0


def test_the_clock_closes_a_tender_and_racing_replicas_open_it_once(database_url):
    with LocalCoordinator(database_url, max_queued=1) as local:
        own = enrol(local, "a")["a"]
        (key, route), (other, _) = announce(local, "a"), announce(local, "a")
        run_out(local.resources.database, key)
        local.call("PUT", route, table([1], [1]), headers=own, status=409)
        local.post(f"auctions/{key}/postpone", {"closes_at": later()}, status=409)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(close_due, [local.resources] * 4))
        assert [event["action"] for event in local.get("events")["items"]].count("closed") == 1
        assert local.get(f"auctions/{other}")["status"] == "open"
        with pytest.raises(AuctionError, match="a: no bid was made"):
            local.finish(key)


@pytest.mark.parametrize(
    ("bid", "terms", "words"),
    [
        ({"unit": "kg", "currency": "USD"}, {}, "in kg and USD, but the auction is in t and EUR"),
        ({"currency": "$"}, {}, "in $, but"),
        ({"fixed_cost": 5}, {"quantity_step": 1}, None),
        ({"stock": True}, {}, "unknown key 'stock'"),
        ({"unit": "Tonnes", "currency": "€"}, {}, None),
    ],
)
def test_a_bid_that_could_not_be_cleared_is_refused_at_once(local, bid, terms, words):
    own, route = enrol(local, "a")["a"], announce(local, "a", **terms)[1]
    reply = local.call(
        "PUT", route, table([9], [2], **bid), headers=own, status=422 if words else 200
    )
    assert words in reply["detail"] if words else reply["receipt"]


@pytest.mark.parametrize(
    "revenue",
    [
        {"kind": "table", "quantities": [20], "marginal_values": [50]},
        {
            "kind": "sum",
            "parts": [{"kind": "log", "scale": 300, "offset": 5, "weights": {"a": 2}}] * 2,
        },
    ],
)
def test_a_volume_discount_is_cleared_exactly(local, revenue):
    bids = {
        "a": table([10, 20], [30, 10], nonconvex=True),
        "b": table([12], [18]),
        "c": table([20], [26]),
    }
    own = enrol(local, bids)
    key, route = announce(local, bids, buy=None, max_price=None, revenue=revenue)
    for name, bid in bids.items():
        local.call("PUT", route, bid, headers=own[name])
    result = close(local, key)["result"]
    exact = pvcg.clear(
        {"revenue": revenue, "suppliers": [{"name": n, **b} for n, b in bids.items()]}
    )
    for field in ("quantity", "payment"):
        assert figures(result, field) == pytest.approx(figures(exact, field), abs=1e-6)
    if revenue["kind"] == "table":  # without a, 12 at 18 and 8 at 26
        assert figures(result, "payment") == pytest.approx({"a": 424, "b": 0, "c": 0})
    assert verify(json.loads(local.http.get(f"/v1/auctions/{key}/transcript").text)).refitted
    signed_in(local)
    for part in ("report", "supplier?name=a"):
        assert local.http.get(f"/auctions/{key}/{part}").status_code == 200


def test_neither_silence_nor_an_unfit_or_late_offer_fails_a_tender(local):
    own, waiting = enrol(local, "abcd"), {"join_seconds": 0.2, "timeout_seconds": 0.1, "retries": 0}
    for name in "cd":  # so that they have been heard from, as one who joins in a browser has
        local.call("DELETE", "offer", headers=own[name])
    local.call("PUT", "offer", table([20], [1], unit="kg"), headers=own["b"])
    key, route = announce(local, "abcd", **waiting)
    local.call("PUT", route, table([20], [9]), headers=own["a"])
    run_out(local.resources.database, key)
    close_due(local.resources)
    local.call("PUT", "offer", table([20], [1]), headers=own["c"])
    statuses = figures(local.finish(key)["result"], "status")
    assert statuses == {"a": "active", "b": "excluded", "c": "absent", "d": "absent"}

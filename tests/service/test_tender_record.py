"""What may change while a tender is open, and what suppliers and auditors learn of it."""

import hashlib
import json

import pytest

from pvcg.auction.transcript import verify
from pvcg.service.tenders import close_due
from pvcg.storage import tables
from pvcg_shared.errors import MismatchError
from pvcg_shared.invitations import Invitation
from pvcg_shared.signing import BidList, BidReceipt, ListedBid, SigningKey, read_signed
from pvcg_shared.wire import HeldBid
from tests.support.coordinators import LocalCoordinator, bearer
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import close, enrol, later, run_out, table, wheat
from tests.support.tools import figures


def announce(local, names, **terms):
    return local.post("auctions", wheat(names, closes_at=later(), **terms))["id"]


def bid(local, key, headers, price, **options):
    return local.call("PUT", f"tenders/{key}/bid", table([20], [price]), headers=headers, **options)


def token(headers):
    return headers["Authorization"].split()[1]


def verdict(local, key, *receipts):
    held = [HeldBid(receipt=each["receipt"]) for each in receipts]
    return verify(local.get(f"auctions/{key}/transcript"), receipts=held)


@pytest.mark.parametrize("way", ["invitation", "rotation"])
def test_a_new_credential_cannot_read_a_sealed_bid_and_everybody_learns_of_it(local, way):
    own = enrol(local, "ab")
    key = announce(local, "ab")
    kept = bid(local, key, own["a"], 31.0625)
    if way == "invitation":
        invited = local.post("invitations", {"name": "a", "again": True})["invitation"]
        new = local.post("join", {}, headers=bearer(Invitation.decode(invited).secret))
    else:
        new = local.post("credentials/supplier/a")
    taken = bearer(new["credential"])

    local.get(f"tenders/{key}/bid", headers=taken, status=403)
    signed_in(local, new["credential"])
    paths = [f"/tenders/{key}", f"/statements/{key}", f"/tenders/{key}/receipt"]
    seen = [
        local.http.get(root + path, headers=taken).text for root in ("", "/v1") for path in paths
    ]
    assert not any(secret in repr(seen) for secret in ("31.0625", kept["receipt"]))
    assert "data-credential" in seen[0] and "data-credential" in seen[1]

    assert figures(close(local, key)["result"], "quantity")["a"] == 20
    [remark] = verdict(local, key, kept).remarks
    assert "credential of 'a'" in remark


def test_a_new_credential_can_replace_or_withdraw_a_bid(local):
    key = announce(local, own := enrol(local, "a"))
    bid(local, key, own["a"], 10)
    new = bearer(local.post("credentials/supplier/a")["credential"])
    bid(local, key, new, 11)
    assert local.get(f"tenders/{key}/bid", headers=new)["cost"]["marginal_costs"] == [11]
    newer = bearer(local.post("credentials/supplier/a")["credential"])
    local.call("DELETE", f"tenders/{key}/bid", headers=newer)
    assert local.get(f"auctions/{key}")["bidders"] == []


def test_the_list_at_the_close_is_the_same_for_all_and_gives_away_no_bid(local):
    key = announce(local, own := enrol(local, "abc"))
    receipts = [bid(local, key, own[name], 10)["receipt"] for name in "ab"]
    assert local.get(f"tenders/{key}", headers=own["a"])["bid_list"] is None
    close(local, key)
    [signed] = {local.get(f"tenders/{key}", headers=each)["bid_list"] for each in own.values()}
    listed = read_signed(signed, BidList)[0]
    assert listed.invited == ["a", "b", "c"]
    digests = [hashlib.sha256(receipt.encode()).hexdigest() for receipt in receipts]
    assert [each.receipt_digest for each in listed.bids] == digests
    seen = listed.model_dump_json() + json.dumps(local.get(f"tenders/{key}", headers=own["c"]))
    assert read_signed(receipts[0], BidReceipt)[0].bid_digest not in seen


def test_the_list_of_the_largest_tender_can_be_read():
    bids = [ListedBid(receipt_digest="0" * 64, received_at=later())] * 10_000
    names = ["ü" * 128] * 10_000
    about = {"auction_id": "a", "closed_at": later(), "record_digest": ""}
    listed = BidList(**about, invited=names, removed=names, bids=bids)
    assert read_signed(SigningKey().sign(listed), BidList)[0] == listed


def test_a_bid_that_is_dropped_from_the_database_is_found_out(local):
    key = announce(local, own := enrol(local, "ab"))
    kept = bid(local, key, own["a"], 10)
    bid(local, key, own["b"], 30)
    with local.resources.database.write() as connection:
        connection.execute(tables.members.update().filter_by(name="a").values(sealed_bid=None))
    close(local, key)
    with pytest.raises(MismatchError, match="last bid of 'a'"):
        verdict(local, key)
    send = signed_in(local, token(own["a"]))
    page = send(f"/tenders/{key}/check", {}, receipt=("bid.json", json.dumps(kept)))
    assert 'class="notice bad" id="checked"' in page.text
    for wrong in (b"", b"[]", b"\xff\xfe", b'{"receipt": "a.b.c"}'):
        assert send(f"/tenders/{key}/check", {}, receipt=("bid.json", wrong)).status_code == 422


def test_a_receipt_that_the_record_does_not_know_fails_the_transcript(local, tmp_path):
    key = announce(local, own := enrol(local, "ab"))
    bid(local, key, own["b"], 30)
    kept = bid(local, key, own["a"], 10)
    with local.resources.database.write() as connection:  # as the server's owner could
        connection.exec_driver_sql("DROP TRIGGER tender_entries_no_delete")
        connection.execute(tables.tender_entries.delete().filter_by(supplier="a"))
        connection.execute(tables.members.update().filter_by(name="a").values(sealed_bid=None))
    close(local, key)
    with pytest.raises(MismatchError, match="not the one that was cleared"):
        verdict(local, key, kept)


def test_suppliers_can_be_added_and_removed_until_the_close(database_url):
    with LocalCoordinator(database_url) as local:
        own = enrol(local, "abcd")
        local.call("PUT", "offer", table([20], [1]), headers=own["b"])
        key = announce(local, "ab")
        first, discarded = bid(local, key, own["a"], 10), bid(local, key, own["b"], 12)
        bid(local, key, own["c"], 30, status=404)
        local.post(f"auctions/{key}/suppliers", {"name": "nobody"}, status=422)
        for _ in range(2):
            assert local.post(f"auctions/{key}/suppliers", {"name": "c"})["supplier_count"] == 3
            local.post(f"auctions/{key}/removals", {"name": "b", "reason": "no licence"})
        late_invitee = bid(local, key, own["c"], 30)
        bid(local, key, own["b"], 12, status=409)
        assert local.get(f"tenders/{key}", headers=own["b"])["removal"] == "no licence"

        result = close(local, key)["result"]
        assert figures(result, "payment") == {"a": 600, "b": 0, "c": 0}
        found = verdict(local, key, first, late_invitee, discarded)
        assert found.confirmed_by == ["a", "c"] and len(found.remarks) == 3
        local.post(f"auctions/{key}/suppliers", {"name": "d"}, status=409)
        kinds = [entry["kind"] for entry in local.get(f"auctions/{key}/record")["entries"]]
        assert kinds == ["bid", "bid", "added", "removed", "bid"]


def test_the_last_supplier_cannot_be_removed(local):
    key = announce(local, enrol(local, "a"))
    local.post(f"auctions/{key}/removals", {"name": "a", "reason": "why not"}, status=409)


def test_an_answer_goes_to_all_without_the_askers_name(local):
    key = announce(local, own := enrol(local, ["asker", "other"]))
    for text in ("In two parts?", "In two parts?", "Is 17 a good price?"):
        local.post(f"tenders/{key}/questions", {"text": text}, headers=own["asker"])
    assert local.get(f"tenders/{key}", headers=own["other"])["entries"] == []
    assert local.get(f"auctions/{key}")["open_questions"] == 2
    question = local.get(f"auctions/{key}/record")["entries"][0]["id"]
    local.post(f"auctions/{key}/clarifications", {"text": "Yes", "answers": 99}, status=422)
    state = local.post(f"auctions/{key}/clarifications", {"text": "Yes", "answers": question})
    assert state["open_questions"] == 1
    seen = local.get(f"tenders/{key}", headers=own["other"])
    asked, answer = seen["entries"]
    assert (asked["text"], answer["text"], answer["answers"]) == (
        "In two parts?",
        "Yes",
        asked["id"],
    )
    assert "asker" not in json.dumps(seen)


def test_a_late_bidder_is_told_when_it_closed_and_the_attempt_is_recorded(local):
    key = announce(local, own := enrol(local, "ab"))
    bid(local, key, own["b"], 30)
    send = signed_in(local, token(own["a"]))
    draft = fields(send(f"/tenders/{key}/preview", {"table": "quantity,price\n20,10"}))["offer"]
    run_out(local.resources.database, key)
    page = send(f"/tenders/{key}", {"offer": draft})
    assert page.status_code == 409 and "try again" not in words(page)
    assert "<time" in page.text.partition('id="late"')[2].partition("</p>")[0]
    close_due(local.resources)
    bid(local, key, own["a"], 10, status=409)
    local.finish(key)
    assert send(f"/tenders/{key}/preview", {}).status_code == 409
    entries = local.get(f"auctions/{key}/record")["entries"]
    assert [entry["supplier"] for entry in entries if entry["kind"] == "late"] == ["a"] * 3
    assert verdict(local, key)


@pytest.mark.parametrize("is_tender", [True, False])
@pytest.mark.parametrize(
    ("good", "winner"), [("Stainless  Steel", "steel"), ("wheat", "wheat"), (None, "unnamed")]
)
def test_a_standing_offer_counts_only_for_its_own_good(local, good, winner, is_tender):
    goods = {"wheat": "wheat", "steel": "stainless steel", "unnamed": None}
    for name, headers in (own := enrol(local, goods)).items():
        offer = table([30], [9], unit="t", currency="EUR", good=goods[name], stock=True)
        local.call("PUT", "offer", offer, headers=headers)
    terms = wheat(goods, good=good, closes_at=later() if is_tender else None)
    assert local.post("auctions/check", terms)["remarks"]
    key = local.post("auctions", terms)["id"]
    if is_tender:
        told = {name: local.get(f"tenders/{key}", headers=own[name]) for name in goods}
        assert [name for name in goods if told[name]["offer_counts"]] == [winner]
    result = (close(local, key) if is_tender else local.finish(key))["result"]
    assert figures(result, "status") == dict.fromkeys(goods, "absent") | {winner: "active"}
    left = {name: local.get("offer", headers=own[name])["cost"]["quantities"] for name in goods}
    assert left == {name: [10 if name == winner else 30] for name in goods}


def test_declining_keeps_an_offer_and_an_agent_out(local, agents):
    own = enrol(local, "ab") | {"s4": bearer(local.credentials["s4"])}
    key = announce(local, own, join_seconds=0.1)
    for name in own:
        if name != "s4":
            local.call("PUT", "offer", table([5], [1]), headers=own[name])
        local.call("PUT", f"tenders/{key}/decline", headers=own[name])
    local.call("DELETE", f"tenders/{key}/decline", headers=own["b"])
    assert not local.get(f"tenders/{key}", headers=own["a"])["offer_counts"]
    assert figures(close(local, key)["result"], "quantity") == {"a": 0, "b": 5, "s4": 0}
    assert {call.route for call in agents.calls} <= {"awards"}


def test_nobody_is_ticked_for_an_offer_that_names_no_good(local):
    own = enrol(local, "ab")
    local.call("PUT", "offer", table([5], [1]), headers=own["a"])
    local.call("PUT", "offer", table([5], [1], good="wheat"), headers=own["b"])
    signed_in(local)
    assert {"a", "b"} & set(fields(local.http.get("/auctions/new"))["supplier"]) == {"b"}


def test_a_bid_that_can_never_win_gets_no_receipt(local):
    key = announce(local, own := enrol(local, "a"), quantity_step=1)
    indivisible = table([12.5], [9], min_quantity=12.5)
    local.call("PUT", f"tenders/{key}/bid", indivisible, headers=own["a"], status=422)
    assert local.get(f"auctions/{key}/record")["entries"] == []

"""Fees are owed whatever the award, once, and the ledger still adds up."""

from decimal import Decimal

import pytest

from pvcg_shared.signing import SettlementNotice, read_signed
from tests.support.coordinators import bearer
from tests.support.tools import figures

FEES = {"s4": 10.004, "s5": 20, "s6": 30}
REVENUE = {"kind": "log", "scale": 300, "offset": 10, "weights": {"s5": 0}}


@pytest.fixture
def auction(local, agents):
    """s4 and s7 sell, s5 sells nothing, and s6 is excluded."""
    agents.interfere = lambda call, handler: (
        (call.who, call.epoch) == ("s6", 1) and handler.reply(500, {})
    )
    state = local.auction(agents.request(revenue=REVENUE, max_reports=20, retries=0, fees=FEES))
    assert figures(state["result"], "status")["s6"] == "excluded"
    return state["id"], figures(state["result"], "quantity"), figures(state["result"], "payment")


def statement(local, key, name, **headers):
    return local.get(f"statements/{key}", headers=bearer(local.credentials[name]) | headers)


def assert_adds_up(local, key):
    entries = local.get("ledger")["items"]
    fees = [(entry["party"], entry["amount"]) for entry in entries if entry["kind"] == "fee"]
    assert fees == [("s4", "10.00"), ("s5", "20.00"), ("s6", "30.00")]
    awards = local.get(f"auctions/{key}/awards")["items"]
    for award in awards:
        own = statement(local, key, award["name"])
        written = sum(Decimal(entry["amount"]) for entry in own["ledger"])
        assert str(written) == own["owed"] == award["owed"]
        stored = local.resources.awards.signed(key, award["name"])
        notice = read_signed(stored.notice, SettlementNotice)[0]
        assert Decimal(notice.owed) + Decimal(notice.fee) == written
    settlement = local.get(f"auctions/{key}/settlement")
    in_all = str(sum(Decimal(award["owed"]) for award in awards))
    assert local.get(f"auctions/{key}")["total_owed"] == settlement["total_payments"] == in_all
    assert settlement["total_fees"] == "60.00"
    return {award["name"]: float(award["owed"]) for award in awards}


def test_each_award_carries_its_own_fee(local, agents, auction):
    key = auction[0]
    sent = {name: messages[0].get("fee") for (_, name), messages in agents.awards.items()}
    assert sent == FEES | {"s7": None}
    listed = local.get(f"auctions/{key}/awards")["items"]
    assert {award["name"]: award["fee"] for award in listed} == FEES | {"s7": 0}
    assert statement(local, key, "s6")["supplier"]["award"]["fee"] == 30


def test_a_fee_survives_a_shortfall_and_every_correction(local, auction):
    key, awarded, paid = auction
    told = {"deliveries": {"s4": 0, "s7": awarded["s7"]}}
    short = local.post(f"auctions/{key}/deliveries", told)["items"][0]
    assert short["owed"] == "10.00" and f"forfeits {paid['s4']:.2f} USD" in short["remark"]
    for _ in range(2):
        local.post(f"auctions/{key}/settlement")
    at_first = {"s4": 10, "s5": 20, "s6": 30, "s7": round(paid["s7"], 2)}
    assert assert_adds_up(local, key) == at_first
    for deliveries, gain in (({"s4": awarded["s4"], "s5": 1}, paid["s4"]), ({"s4": 0}, 0)):
        local.post(f"auctions/{key}/corrections", {"deliveries": deliveries, "reason": "weighed"})
        owed = assert_adds_up(local, key)
        assert owed == pytest.approx(at_first | {"s4": 10 + round(gain, 2)})


def test_an_agent_from_before_fees_gets_a_ledger_that_it_can_check(local, auction):
    key, _, paid = auction
    local.settle_in_full(key)
    [entry] = statement(local, key, "s4", **{"User-Agent": "pvcg/0.2.0"})["ledger"]
    notice = read_signed(local.resources.awards.signed(key, "s4").notice, SettlementNotice)[0]
    assert entry["amount"] == notice.owed == f"{paid['s4']:.2f}" and notice.sequence == 1


def test_a_consumer_that_also_sells_sees_no_fee_among_its_charges(local, agents):
    names = ["s4", "clinic"]
    credentials = {name: local.post("consumers", {"name": name})["credential"] for name in names}
    chances = {(0.4, 0.4): 0.4, (0.4, 0.8): 0.1, (0.8, 0.4): 0.1, (0.8, 0.8): 0.4}
    profiles = [{"types": types, "probability": chance} for types, chance in chances.items()]
    side = {"names": names, "profiles": profiles}
    key = local.post("auctions", agents.request(max_reports=20, consumers=side, fees=FEES))["id"]
    for credential in credentials.values():
        local.post(f"statements/{key}/type", {"type": 0.8}, headers=bearer(credential))
    charges = [each["charge"] for each in local.finish(key)["result"]["demand"]["consumers"]]
    settlement = local.settle_in_full(key)
    assert float(settlement["total_charges"]) == pytest.approx(sum(charges), abs=0.01)
    assert_adds_up(local, key)
    own = local.get(f"statements/{key}", headers=bearer(credentials["s4"]))
    assert [entry["kind"] for entry in own["ledger"]] == ["charge"]

"""Fixed costs, minimums and the buyer's caps in a stored auction, through to the ledger."""

import pytest

from pvcg import simulate
from pvcg.auction.transcript import verify
from pvcg_shared.errors import InputError, MismatchError
from tests.support.agents import SEED, Agents
from tests.support.coordinators import bearer
from tests.support.markets import blocks, correlated_prior, small_market
from tests.support.tools import figures

pytestmark = pytest.mark.slow


@pytest.fixture
def agents():
    market = small_market()
    lots = [{"fixed_cost": 8}, {"min_quantity": 2}, {"fixed_cost": 30}, {}]
    market["suppliers"] = [own | lot for own, lot in zip(market["suppliers"], lots, strict=True)]
    with Agents(market) as running:
        yield running


def test_stated_terms_reach_the_result_the_statement_and_the_transcript(local, agents):
    settings = {"max_total": 5, "max_each": 2.1, "max_reports": 40}
    state = local.auction(agents.request(**settings))
    sold, path = figures(state["result"], "quantity"), f"auctions/{state['id']}"
    assert sold == figures(simulate(agents.source, seed=SEED, **settings), "quantity")
    assert sold["s5"] >= 2 and sold["s6"] == 0 and max(sold.values()) <= 2.1
    assert max(x for call in agents.calls for x in call.body.get("quantities", [0])) <= 2.1
    own = local.get(f"statements/{state['id']}", headers=bearer(local.credentials["s4"]))
    assert own["supplier"]["fixed_cost"] == 8
    assert "Most units in all" in local.get(f"{path}/report")
    transcript = local.get(f"{path}/transcript")
    assert verify(transcript).refitted
    transcript["epochs"][0]["fixed_costs"]["s4"] = 7
    with pytest.raises(MismatchError, match="fixed_costs"):
        verify(transcript)


def test_a_refused_pairing_asks_for_no_cost(local, agents):
    with pytest.raises(InputError, match="method paper does not work"):
        local.auction(agents.request(method="paper"))
    assert {call.route for call in agents.calls} == {"capacity"}


def test_consumers_are_charged_beside_fixed_costs(local, agents):
    credentials = [local.post("consumers", {"name": name})["credential"] for name in "ab"]
    request = agents.request(consumers=correlated_prior("ab"), max_reports=20)
    key = local.post("auctions", request)["id"]
    for credential in credentials:
        local.post(f"statements/{key}/type", {"type": 0.4}, headers=bearer(credential))
    result = local.finish(key)["result"]
    [profile] = [p for p in result["demand"]["design"]["profiles"] if p["types"] == [0.4, 0.4]]
    assert profile["total_payment"] == pytest.approx(result["total_payment"])
    assert verify(local.get(f"auctions/{key}/transcript")).refitted


def test_negative_payments_pass_through_the_ledger(local):
    offers = {"s4": (300, -1000, 0), "s5": (250, -45, 100), "s7": (200, -30, 0)}
    for name, (size, cost, least) in offers.items():
        offer = {"cost": blocks(name, [size], [cost])["cost"], "min_quantity": least}
        local.call("PUT", "offer", offer, headers=bearer(local.credentials[name]))
    state = local.auction({"suppliers": list(offers), "buy": 500, "max_price": 15_000})
    entries = local.settle_in_full(state["id"])["entries"]
    assert {e["party"]: e["amount"] for e in entries} == {"s4": "741750.00", "s5": "-6000.00"}
    assert "pays you to take" in local.get(f"auctions/{state['id']}/report")
    assert verify(local.get(f"auctions/{state['id']}/transcript")).refitted

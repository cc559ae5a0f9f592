"""Units, stocks and expiry of standing offers, and what agents are told."""

import time

import pytest

from pvcg.auction.offers import StandingOffer
from pvcg.auction.transcript import verify
from pvcg.transport.blocking import Abandoned
from pvcg_supplier.settings import load_settings
from tests.support.coordinators import LocalCoordinator
from tests.support.dialling import dialling
from tests.support.markets import blocks
from tests.support.tenders import close, enrol, later, table, wheat
from tests.support.tools import codes, eventually, figures


def test_an_agents_table_in_other_units_is_shown_by_the_check_and_never_cleared(
    local, agents, tmp_path
):
    (tmp_path / "prices.csv").write_text("quantity (kg),marginal_cost (USD/kg)\n20000,0.03\n")
    agent = load_settings(None, {"cost": str(tmp_path / "prices.csv"), "state": tmp_path}).agent()
    stated = agent.capacity.model_dump()
    agents.interfere = lambda call, to: call[:2] == ("s4", "capacity") and to.reply(200, stated)
    terms = wheat(["s4", "s5"], max_reports=20)
    checked = local.post("auctions/check", terms)
    assert not checked["ready"] and "s4: the figures are in kg and USD" in checked["problems"][0]
    result = local.auction(terms)["result"]
    assert figures(result, "status") == {"s4": "excluded", "s5": "active"}
    assert not [call for call in agents.calls if call[:2] == ("s4", "marginal-costs")]


def test_a_stock_is_sold_once_though_auctions_overlap(database_url):
    with LocalCoordinator(database_url) as local:
        own = enrol(local, "ab")
        local.call("PUT", "offer", table([10, 30], [5, 8], stock=True), headers=own["a"])
        local.call("PUT", "offer", table([40], [30]), headers=own["b"])
        first, second, third = (local.post("auctions", wheat("ab"))["id"] for _ in range(3))
        local.resources.auctions.begin(first)
        assert [row.id for row in local.resources.auctions.ready()] == [first]
        with pytest.raises(Abandoned):
            local.finish(second)
        assert figures(local.finish(first)["result"], "quantity") == {"a": 20, "b": 0}
        left = local.get("offer", headers=own["a"])["cost"]
        assert (left["quantities"], left["marginal_costs"]) == ([10], [8])
        assert figures(local.finish(second)["result"], "quantity") == pytest.approx(
            {"a": 10, "b": 10}
        )
        assert figures(local.finish(third)["result"], "reason")["a"] == "the stock is sold out"
        local.get("offer", headers=own["a"], status=404)
        assert verify(local.get(f"auctions/{second}/transcript")).refitted


@pytest.mark.parametrize(
    ("offer", "left"),
    [
        (table([10, 30], [5, 8]), ([6, 26], [5, 8])),
        (table([10, 30], [8, 5], nonconvex=True), ([10, 26], [8, 5])),
        (
            {"cost": {"kind": "piecewise_linear", "quantities": [0, 8], "marginal_costs": [1, 3]}},
            ([0, 4], [2, 3]),
        ),
        (table([6], [5], min_quantity=3), None),
    ],
)
def test_what_is_left_of_a_stock(offer, left):
    rest = StandingOffer(**offer, stock=True).left(4)
    assert (rest and (rest.cost.quantities, rest.cost.marginal_costs)) == left


def test_an_offer_that_has_expired_takes_no_part(local):
    own = enrol(local, "ab")
    local.call("PUT", "offer", table([40], [1], expires_at=later(-1)), headers=own["a"], status=422)
    local.call("PUT", "offer", table([40], [30], expires_at=later()), headers=own["b"])
    local.call("PUT", "offer", table([40], [1], expires_at=later(2)), headers=own["a"])
    time.sleep(2)
    assert local.post("auctions/check", wheat("ab"))["problems"] == [
        "a: the standing offer has expired"
    ]
    result = local.auction(wheat("ab"))["result"]
    assert figures(result, "quantity") == {"a": 0, "b": 20} and "supplier_excluded" not in codes(
        result
    )


def test_a_python_agent_is_told_of_the_auction_and_may_decline(local, tmp_path):
    told, credential = [], local.post("suppliers", {"name": "mill"})["credential"]

    def accept(auction):
        told.append(auction)
        return auction.title == "Rye"

    with dialling(local, blocks("mill", [20], [1]), credential, tmp_path, accept=accept):
        eventually(lambda: local.get("suppliers/mill")["heard_at"])
        terms = wheat(["mill", "s4"], max_reports=20)
        declined = close(local, local.post("auctions", terms | {"closes_at": later()})["id"])
        taken = close(
            local, local.post("auctions", terms | {"closes_at": later(), "title": "Rye"})["id"]
        )
    assert told == [(declined["id"], "Wheat", "t", "EUR"), (taken["id"], "Rye", "t", "EUR")]
    assert figures(declined["result"], "reason")["mill"] == "its agent declined"
    assert "supplier_excluded" not in codes(declined["result"])
    assert figures(taken["result"], "quantity")["mill"] > 0
    assert verify(local.get(f"auctions/{declined['id']}/transcript")).refitted

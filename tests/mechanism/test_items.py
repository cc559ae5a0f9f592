"""Several items in one auction, and the buyer's rules, against every whole purchase."""

from decimal import Decimal

import numpy as np
import pytest

from pvcg import InputError, clear, simulate
from pvcg.auction.exposure import max_payment
from pvcg.auction.items.admission import check_bid
from pvcg.auction.items.awards import owed_for_items, spread
from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.clearing import ItemsMarket, clear_bids
from pvcg.auction.terms import Settings
from pvcg_shared.schema import parse
from tests.support.items import best_surpluses, item, line, order_cost, random_bid, random_market
from tests.support.markets import blocks, small_market
from tests.support.tools import codes, figures


def cleared(market):
    loaded = parse(ItemsMarket, market)
    return clear_bids(loaded, loaded.bids)[0]


def assert_exact(market):
    result, (best, without) = cleared(market), best_surpluses(market)
    assert result.surplus == pytest.approx(best, abs=1e-6) and not result.optimality_gap
    for row, bid, rest in zip(result.suppliers, market["suppliers"], without, strict=True):
        assert row.cost == pytest.approx(float(order_cost(bid, row.items)), abs=1e-6)
        assert row.utility == pytest.approx(best - rest, abs=1e-6) and row.utility >= 0
    assert result.total_payment <= max_payment(parse(ItemsMarket, market)) + 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_optima_and_payments_are_those_of_enumeration(seed):
    assert_exact(random_market(seed))


@pytest.mark.parametrize("seed", range(100, 115))
def test_no_lie_gains_with_either_rule_for_a_shortfall(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    honest, *others = market["suppliers"]
    truthful = cleared(market).suppliers[0].utility
    lies = [random_bid(rng, ["flour", "salt"]) for _ in range(2)]
    lies += [honest | {"capacity": 20}, honest | {"fixed_cost": 0}, honest | {"discounts": []}]
    for lie in lies:
        row = cleared(market | {"suppliers": [lie | {"name": "s0"}, *others]}).suppliers[0]
        for rule in ("forfeit", "damages"):
            terms = parse(ItemsMarket, market | {"shortfall": rule})
            for delivered in (row.items, {name: q - 1 for name, q in row.items.items()}):
                if (cost := order_cost(honest, delivered)) is not None:
                    owed = owed_for_items(terms, "s0", row.items, row.payment, delivered)
                    assert owed - cost <= truthful + 1e-6


@pytest.mark.parametrize("seed", range(200, 220))
def test_one_extreme_figure_harms_nobody(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    bid, figure = market["suppliers"][0], float(f"1e{rng.choice([-12, -6, 5, 9, 18, 30])}")
    first = next(iter(bid["items"].values()))
    holder, key = [
        (first["cost"]["marginal_costs"], 0),
        (first["cost"]["marginal_costs"], -1),
        (first, "fixed_cost"),
        (bid, "fixed_cost"),
        (bid, "capacity"),
    ][seed % 5]
    holder[key] = figure
    try:
        assert_exact(market)
    except InputError as error:
        assert "s0" in str(error) and bid["discounts"]


LANES = [item("north", 10, 200), item("south", 10, 200)]
ALDER = {
    "name": "Alder",
    "capacity": 10,
    "items": {"north": line([10], [100]), "south": line([10], [100])},
}
BIRCH = {"name": "Birch", "items": {"north": line([10], [120]), "south": line([10], [150])}}


def test_a_capacity_is_shared_by_all_of_a_suppliers_items():
    result = cleared({"items": LANES, "suppliers": [ALDER, BIRCH]})
    assert figures(result, "items") == {"Alder": {"south": 10}, "Birch": {"north": 10}}
    assert figures(result, "payment") == pytest.approx({"Alder": 1500, "Birch": 2000})
    assert [(each.name, each.quantity) for each in result.items] == [("north", 10), ("south", 10)]


def test_an_order_that_is_padded_to_a_discount_takes_no_dearer_price_at_a_break():
    lines = {"north": line([5, 10], [30, 10], all_units=True)}
    bid = {"name": "a", "items": lines, "discounts": [{"from": 150, "rate": 0.9}]}
    [row] = cleared({"items": [item("north", 5, 40)], "suppliers": [bid]}).suppliers
    assert (row.quantity, row.cost) == pytest.approx((5, 50))


def test_ties_go_to_the_first_name_whatever_the_order_of_the_list():
    bids = [BIRCH | {"name": name} for name in ("b", "a", "c")]
    for more in ({}, {"fixed_cost": 7}):
        result = cleared({"items": LANES, "suppliers": [bid | more for bid in bids]})
        assert figures(result, "quantity") == {"a": 20, "b": 0, "c": 0}


def test_a_payment_is_spread_by_the_lines_costs_to_the_cent():
    rival = BIRCH | {"name": "Cedar", "fixed_cost": 100.01}
    row = cleared({"items": LANES, "suppliers": [BIRCH, rival]}).suppliers[0]
    assert spread(row, 2) == {"north": "1244.45", "south": "1555.56"}
    assert sum(map(Decimal, spread(row, 0).values())) == 2800


@pytest.mark.parametrize(
    ("rules", "sold", "reasons"),
    [
        ({"max_winners": 1}, {"a": 0, "b": 20}, {"a": ["max_winners"], "b": []}),
        ({"max_share": 0.5}, {"a": 0, "b": 10}, {"a": ["max_share"], "b": []}),
        ({"handicaps": {"a": 11}}, {"a": 0, "b": 20}, {"a": ["handicaps"], "b": []}),
    ],
)
def test_the_rules_hold_for_one_good_and_a_loser_learns_which_shut_it_out(rules, sold, reasons):
    suppliers = [blocks("a", [12], [15]) | {"min_quantity": 12}, blocks("b", [20], [25])]
    terms = {"suppliers": suppliers, "buy": 20, "max_price": 50 if "max_winners" in rules else 40}
    result = clear(terms | rules)
    assert figures(result, "quantity") == pytest.approx(sold)
    assert figures(result, "shut_out_by") == reasons


def test_a_handicap_buys_all_that_is_wanted_and_comes_off_the_pay():
    suppliers = [blocks("a", [100], [10]), blocks("b", [100], [14])]
    result = clear({"suppliers": suppliers, "buy": 100, "max_price": 30, "handicaps": {"a": 1.5}})
    assert figures(result, "payment") == pytest.approx({"a": 1250, "b": 0}) and not codes(result)


@pytest.mark.parametrize("rules", [{"max_winners": 2}, {"handicaps": {"s4": 9}, "max_share": 0.3}])
def test_noisy_agents_keep_the_rules_too(rules):
    market = {"suppliers": small_market()["suppliers"], "buy": 8, "max_price": 60, "noise": 0.05}
    exact, noisy = clear(market | rules), simulate(market | rules, seed=0, max_reports=60)
    assert figures(noisy, "quantity") == pytest.approx(figures(exact, "quantity"), abs=0.3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"items": {"nort": line([1], [1])}}, "did you mean 'north'"),
        ({"items": {"north": line([0.5], [1])}}, "can never win"),
        ({"items": {"north": line([9], [1], unit="kg")}}, "nothing is converted"),
        ({"packages": [{"items": {"north": 1.5}, "price": 1}]}, "package 1 can never win"),
        ({"packages": [{"items": {"north": 3}, "price": 1}], "capacity": 2}, "your capacity"),
    ],
)
def test_a_bid_is_refused_at_the_door(changes, words):
    terms = Settings(items=[{"name": "north", "unit": "t"}], quantity_step=1)
    with pytest.raises(InputError, match=words):
        check_bid(terms, ItemsBid(**changes), 3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buy": 3}, "either items or buy"),
        ({"revenue": {"kind": "log", "scale": 1, "offset": 1}}, "either revenue or items"),
        ({"items": [LANES[0], LANES[0]]}, "duplicate name 'north'"),
        ({"items": [{"name": "north"}]}, "buy and max_price are both required"),
        ({"handicaps": {"Alder": {"nort": 1}}}, "did you mean 'north'"),
    ],
)
def test_terms_that_make_no_sense_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        cleared({"items": LANES, "suppliers": [ALDER]} | changes)


def test_a_losing_bid_that_calls_for_another_solver_changes_no_payment():
    tied = [blocks("a", [10], [5]), blocks("b", [30], [5]), blocks("c", [3], [2])]
    sloped = {
        "name": "d",
        "capacity": 9,
        "cost": {"kind": "quadratic", "linear": 4, "quadratic": 0.3},
    }
    market = {"suppliers": [*tied, sloped], "buy": 20, "max_price": 9}
    plain = figures(clear(market), "payment") | {"z": 0}
    for lot in ({"fixed_cost": 1}, {"pack": 2}):
        found = clear(market | {"suppliers": [*market["suppliers"], blocks("z", [6], [8]) | lot]})
        assert figures(found, "payment") == pytest.approx(plain, abs=1e-7)

"""No bid can harm the others: each is refused by name, or the market is cleared rightly."""

from contextlib import suppress
from unittest import mock

import numpy as np
import pytest

from pvcg import InputError, Valuation, clear
from pvcg.auction.admission import check_bid, why_not_taken
from pvcg.auction.machine import Auction
from pvcg.auction.market import load_market
from pvcg.auction.offers import Bid, StandingOffer
from pvcg.auction.terms import Settings
from pvcg.mechanism.clearing.solvers.nonconvex import totals
from tests.support.fractions import best_surpluses
from tests.support.markets import blocks, demand, price_list, tied_lots
from tests.support.tools import ROOT, figures

HONEST = [
    blocks("farm", [12], [15]),
    blocks("mill", [20], [25]) | {"min_quantity": 5},
    blocks("coop", [10], [30]),
]
WHEAT = {"buy": 20, "max_price": 40}


def awards(result):
    return {
        row.name: pytest.approx((row.quantity, row.payment))
        for row in result.suppliers
        if row.quantity
    }


@pytest.mark.parametrize(
    ("odd", "terms", "right"),
    [
        (
            price_list("odd", [1e-9, 18], [1e15, 10]),
            {"quantity_step": 1},
            {"odd": (18, 350), "farm": (2, 60)},
        ),
        (price_list("odd", [5, 18], [1e18, 10]), {}, {"odd": (18, 350), "farm": (2, 60)}),
        (price_list("odd", [1, 18], [1e30, 45]), {}, {"farm": (12, 300), "mill": (8, 240)}),
    ],
)
def test_one_extreme_tier_moves_no_payment(odd, terms, right):
    assert awards(clear({"suppliers": [*HONEST, odd]} | WHEAT | terms)) == right


@pytest.mark.parametrize(
    "odd",
    [
        blocks("odd", [5e-324], [45]) | {"fixed_cost": 25, "min_quantity": 5e-324},
        blocks("odd", [5], [-1e12]),
    ],
)
def test_what_cannot_be_cleared_is_refused_by_name_and_at_the_bid(odd):
    with pytest.raises(InputError, match="supplier 'odd'"):
        clear({"suppliers": [*HONEST, odd]} | WHEAT)
    with pytest.raises(InputError):
        check_bid(Settings(), Bid(**{key: odd[key] for key in odd if key != "name"}))


@pytest.mark.parametrize("lot", [{"min_quantity": 12.5}, {"pack": 2.3}, {"pack": 13}])
def test_a_bid_that_can_never_win_is_told_so(lot):
    bid = Bid(cost=blocks("", [12.5], [10])["cost"], **lot)
    with pytest.raises(InputError, match="can never win"):
        check_bid(Settings(quantity_step=1), bid)
    check_bid(Settings(quantity_step=0.1), bid.model_copy(update={"pack": None}))


def two_classes():
    first = dict(zip("abcdefgh", [2, 0, 2, 3, 7, 4, 0, 3], strict=True))
    second = dict(zip("abcdefgh", [5, 7, 6, 8, 1, 7, 0, 5], strict=True))
    parts = [demand([11], [10]) | {"weights": first}, demand([18], [10]) | {"weights": second}]
    prices = zip("abcdefgh", [35, 33, 28, 48, 41, 47, 1, 48], strict=True)
    suppliers = [blocks(name, [1], [price]) for name, price in prices]
    return {"revenue": {"kind": "sum", "parts": parts}, "quantity_step": 1, "suppliers": suppliers}


@pytest.mark.parametrize("fixed_cost", [0, 0.001])
def test_a_sum_in_whole_steps_is_exact_whatever_a_bid_adds(fixed_cost):
    market = two_classes()
    market["suppliers"][0]["fixed_cost"] = fixed_cost
    result = clear(market)
    assert (result.surplus, result.optimality_gap) == pytest.approx((153 - fixed_cost, 0))
    paid = figures(result, "payment")
    assert paid["a"] == pytest.approx(41) and {name for name in paid if paid[name]} == set("abce")
    assert [paid[name] for name in "bce"] == pytest.approx([36, 41, 44], abs=fixed_cost + 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_indivisible_bids_at_one_price_buy_the_largest_total_that_fits(seed):
    market = tied_lots(seed, 20, [200])
    cents = [round(100 * bid["min_quantity"]) for bid in market["suppliers"]]

    def largest(sizes):
        reachable = 1
        for size in sizes:
            reachable |= reachable << size
        return ((reachable & (2 ** (round(100 * market["buy"]) + 1) - 1)).bit_length() - 1) / 100

    result, best = clear(market), largest(cents)
    assert sum(figures(result, "quantity").values()) == pytest.approx(best, abs=1e-6)
    for k, row in enumerate(result.suppliers):
        assert row.utility == pytest.approx(
            60 * (best - largest(cents[:k] + cents[k + 1 :])), abs=1e-4
        )


def wild_bid(rng, name, may_slope, may_pack):
    """Most figures are ordinary, and the others are anything from 1e-12 to 1e30."""

    def figure(ordinary):
        if rng.random() < 0.7:
            return float(rng.integers(1, ordinary))
        return float(f"{rng.integers(1, 10)}e{rng.integers(-12, 30)}")

    ends = sorted({figure(9) for _ in range(rng.integers(1, 4))})
    prices = [figure(50) * float(rng.choice([1, 1, 1, 1, 1, 0, -1])) for _ in ends]
    kind = min(rng.integers(5 if may_slope else 3), 3)
    bid = [
        blocks(name, ends, sorted(prices)),
        price_list(name, ends, prices),
        {"name": name, "cost": blocks(name, ends, prices)["cost"] | {"nonconvex": True}},
        {
            "name": name,
            "cost": {
                "kind": "piecewise_linear",
                "quantities": [0, *ends],
                "marginal_costs": sorted([*prices, figure(50)]),
            },
        },
    ][kind]
    if rng.random() < 0.3:
        bid["fixed_cost"] = figure(40)
    if rng.random() < 0.3:
        bid["min_quantity"] = min(float(rng.choice([figure(6), ends[-1]])), ends[-1])
    if may_pack and rng.random() < 0.15:
        bid["pack"] = float(rng.integers(2, 4))
    return bid


def wild_market(seed):
    rng, step = np.random.default_rng(seed), [None, None, 1, 0.7][seed % 4]
    bids = [wild_bid(rng, f"s{k}", step or not k, step == 1) for k in range(3 if step else 4)]
    terms = {"buy": float(rng.integers(3, 11)), "max_price": 40}
    if seed % 8 == 1:  # so that the merit order meets such figures too
        bids = [{"name": b["name"], "cost": b["cost"]} for b in bids if len(b["cost"]) == 3] or bids
    return {"suppliers": bids} | terms | ({"quantity_step": step} if step else {})


def without_the_refused(market):
    """Clears what is left, as a tender would. Each refusal must name its bid."""
    while market["suppliers"]:
        try:
            return market, clear(market)
        except InputError as error:
            [refused] = [bid for bid in market["suppliers"] if repr(bid["name"]) in str(error)]
            with pytest.raises(InputError):
                check_bid(Settings(), Bid(**{k: v for k, v in refused.items() if k != "name"}))
            market = market | {"suppliers": [b for b in market["suppliers"] if b is not refused]}
    return market, None


def assert_right(seed):
    market, result = without_the_refused(wild_market(seed))
    if result is None:
        return
    best, without = best_surpluses(market)
    near = {"abs": 1e-6 * 400 + 1e-12 * float(best)}
    with mock.patch.object(totals, "MOST_CELLS", 0):
        by_search = clear(market)
    for found in (result, by_search):
        assert found.surplus == pytest.approx(float(best), **near)
        gains = [float(best - rest) for rest in without]
        assert [row.utility for row in found.suppliers] == pytest.approx(gains, **near)
        assert found.total_payment <= market["buy"] * 40 + 1e-6 and not found.optimality_gap


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_figures_of_any_size_are_refused_or_right(first):
    for seed in range(first, first + 25):
        assert_right(seed)


WEIGHTS = {"weights": {"a": 1.5, "c": 0.5}}
ROOT_OF_TOTAL = {"kind": "power", "scale": 90, "exponent": 0.5}
OTHER_TERMS = [
    {"buy": 7, "max_price": 40},
    {"revenue": ROOT_OF_TOTAL},
    {"revenue": ROOT_OF_TOTAL | WEIGHTS, "max_total": 7},
    {"revenue": {"kind": "sum", "parts": [ROOT_OF_TOTAL | WEIGHTS, demand([5], [20])]}},
    {"revenue": ROOT_OF_TOTAL, "max_price": 30, "budget": 200},
    {"buy": 7, "max_price": 40, "max_winners": 2},
    {"revenue": Valuation.load(ROOT / "tests/frozen/valuation-1-crowded.json")},
]


def run_tender(seed):
    """As a coordinator would, with the bids that its door lets in."""
    rng, terms = np.random.default_rng(seed), OTHER_TERMS[seed % len(OTHER_TERMS)]
    terms = load_market(terms | {"suppliers": [blocks(n, [1], [1]) for n in "abc"]}).terms()
    terms = terms.model_copy(update={"quantity_step": 1.0 if seed % 3 == 0 else None})
    offers = {"a": StandingOffer(cost=blocks("", [4], [12])["cost"])}
    for name in "bc":
        bid = wild_bid(rng, name, may_slope=True, may_pack=False)
        offer = StandingOffer(**{key: bid[key] for key in bid if key != "name"})
        with suppress(InputError):
            check_bid(terms, offer)
            if not why_not_taken(terms, name, offer, 1):
                offers[name] = offer
    stated, auction = {name: offer.stated() for name, offer in offers.items()}, Auction(terms)
    absent = dict.fromkeys(set("bc") - set(offers), "no bid")
    for _ in auction.run(
        lambda asked: (
            asked if asked.number else asked.with_capacities(stated, offers).answered(absent=absent)
        )
    ):
        pass
    return auction.finish(intervals=False)[0]


@pytest.mark.parametrize("first", [*range(0, 42, 7), 413, 553, 931, 1113])
def test_no_bid_stops_a_tender_under_any_revenue(first):
    for seed in range(first, first + 7):
        assert not run_tender(seed).optimality_gap

"""PVCG under a revenue that is not concave: the search, and what it leaves to a liar."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pvcg.mechanism.clearing.lots import Lots, PriceList
from pvcg.mechanism.clearing.market_model import MarketModel, clear, solved
from pvcg.mechanism.curves import Curve
from pvcg.mechanism.worth.ridge_sums.form import AMOUNT, Form, Overlap
from pvcg.mechanism.worth.ridge_sums.model import Model
from pvcg.mechanism.worth.ridge_sums.revenue import FittedRevenue
from pvcg_shared.schema import NO_LIMIT

MOST = 12.0  # of each supplier
GAIN_ALLOWED = 0.001  # of the honest utility


def random_revenue(rng, count, overlaps=()):
    """Classes that are learnt by their share, along steep or gentle S-curves."""
    sway = rng.choice([0, 0.5])
    form, classes = Form(count, False, "own", overlaps, sway, MOST / 3), rng.integers(3, 7)
    parameters = np.zeros((classes, form.width))
    parameters[:, AMOUNT] = np.log(rng.uniform(50, 150, classes))
    mixes = rng.dirichlet(np.full(classes, 0.3), count).T + 1e-3
    parameters[:, form.weights] = np.log(mixes * classes * rng.uniform(0.8, 2))
    parameters[:, form.room] = rng.normal(0, 0.3, (classes, count))
    parameters[:, form.power] = rng.normal(0, 1.5)
    parameters[:, form.dilution] = rng.normal(2, 1)
    parameters[:, form.shared] = -1
    model, tried = Model(parameters, form), rng.uniform(0, MOST, (60, count))
    return FittedRevenue(
        model=model,
        members=1,
        offset=rng.choice([0, 0, -40]),
        highest_totals=model.totals.at(tried).max(axis=0),
        limits=np.full(count, MOST),
        mean_tried=np.full(count, MOST / 3),
        least_total=1.0,
        most_total=count * MOST,
        listed=np.arange(count),
    )


def random_cost(rng, may_fall):
    capacity, first = rng.uniform(0.3, 1.2) * MOST, rng.uniform(0.5, 4)
    if rng.random() < 0.5:
        return Curve(np.array([0, capacity]), first * np.array([1, rng.choice([1, 2, 4])]))
    prices = first * np.cumprod([1, *rng.uniform(0.4 if may_fall else 1, 2, 2)])
    return Curve.from_blocks(capacity * np.array([0.3, 0.6, 1]), prices)


def random_market(seed, count=None, step=None):
    """Seeds take turns at lots, caps, discounts and steps."""
    rng = np.random.default_rng(seed)
    count, has_discounts = count or rng.integers(3, 8), seed % 5 == 3
    lots = Lots(*(rng.uniform(0, [[15], [4]], (2, count)) * (rng.random((2, count)) < 0.5)))
    return MarketModel(
        [random_cost(rng, has_discounts) for _ in range(count)],
        random_revenue(rng, count),
        step=step or (0.5 if seed % 4 == 2 else None),
        max_total=rng.uniform(5, 15) if seed % 3 == 1 else None,
        lots=lots if seed % 2 else None,
        discounts=has_discounts,
    )


def allows(market, x):
    """Which rows of quantities keep every term."""
    most = np.minimum(market.supply.capacities, MOST) * (1 + 1e-9)
    each = (x == 0) | ((x >= market.all_lots.minimums * (1 - 1e-9)) & (x <= most))
    if market.step:
        each &= np.abs(x / market.step - np.rint(x / market.step)) < 1e-9
    return each.all(axis=-1) & (x.sum(axis=-1) <= (market.max_total or np.inf) * (1 + 1e-9))


def lies(market, liar, rng):
    costs, own = market.costs, market.costs[liar]
    told = [
        Curve(own.quantities, own.marginals * rng.uniform(0.2, 0.95)),
        Curve(own.quantities, own.marginals * rng.uniform(1.05, 2)),
        own.up_to(own.quantities[-1] * rng.uniform(0.2, 0.9)),
    ]
    yield from (replace(market, costs=[*costs[:liar], lie, *costs[liar + 1 :]]) for lie in told)
    if market.lots:
        fixed = market.lots.fixed_costs.copy()
        fixed[liar] = rng.uniform(0, 15)
        yield replace(market, lots=market.lots._replace(fixed_costs=fixed))


@pytest.mark.parametrize("seed", range(24))
def test_no_lie_gains_and_nobody_is_paid_under_cost(seed):
    market, rng = random_market(seed), np.random.default_rng(seed)
    honest = clear(truthful := solved(market))
    utilities = honest.payments - market.cost(honest.quantities)
    assert utilities.min() >= 0 and allows(market, honest.quantities)
    for liar in {np.argmax(utilities), rng.integers(len(utilities))}:
        for told in lies(market, liar, rng):
            found = clear(told := solved(told))
            gain = (found.payments - market.cost(found.quantities) - utilities)[liar]
            assert gain <= GAIN_ALLOWED * utilities[liar] + 1e-6
            if found.quantities[liar] and honest.quantities[liar]:
                both = np.array([each.solution.without(liar) for each in (told, truthful)])
                lying, honestly = market.revenue.total(both)
                assert lying == pytest.approx(honestly, 1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_whole_steps_are_the_best_of_all(seed):
    market = solved(random_market(seed, count=4, step=1.0))
    terms, found = market.problem, market.solution
    every = np.array(list(product(range(int(MOST) + 1), repeat=4)), float)
    surpluses = np.where(allows(market, every), terms.surplus(every), -np.inf)
    assert terms.surplus(found.award) == pytest.approx(surpluses.max(), rel=1e-9)
    for seller in np.flatnonzero(found.award):
        best_without = surpluses[every[:, seller] == 0].max()
        assert terms.surplus(found.without(seller)) == pytest.approx(best_without, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_all_units_prices_are_cleared_at_least_as_well_as_on_a_grid(seed):
    rng, step = np.random.default_rng(seed), 1.0 if seed % 2 else None
    ends = [3, 6, [6, NO_LIMIT][seed % 3 > 0]]
    prices = rng.uniform(1, 4, (3, 1)) * rng.uniform(0.4, 1.2, (3, 3))
    lists = [PriceList(np.array(ends, float), own) for own in prices]
    curves = [Curve.from_blocks(ends, own) for own in prices]
    lots = Lots.if_any([0, 2, 0], [0, 0, 1], lists)
    market = solved(MarketModel(curves, random_revenue(rng, 3), step, lots=lots, discounts=True))

    def surplus(x):
        below, above = (
            prices[range(3), np.searchsorted([3, 6], x, side)] for side in ("left", "right")
        )
        costs = (x * np.minimum(below, above)).sum(axis=-1) + 2 * (x[..., 1] > 0)
        return market.revenue.total(x) - costs

    every = np.array(list(product(range(int(MOST) + 1), repeat=3)), float)
    every, found = every[allows(market, every)], clear(market)
    assert found.surplus == pytest.approx(surplus(found.quantities))
    assert found.surplus >= surplus(every).max() - 1e-9 and found.quantities.any()
    for seller in np.flatnonzero(found.quantities):
        without = market.solution.without(seller)
        assert surplus(without) >= surplus(every[every[:, seller] == 0]).max() - 1e-9


@pytest.mark.parametrize("overlaps", [(), (Overlap(0, 2, MOST),)])
def test_the_gradient_is_that_of_the_total(overlaps):
    rng = np.random.default_rng(0)
    revenue = replace(random_revenue(rng, 4, overlaps), listed=np.array([2, 0, 3])).scaled(3)
    for point in [rng.uniform(1, MOST, 3), np.full(3, 0.2), np.array([90, 0.5, 0.1])]:
        nudges = 1e-6 * np.eye(3)
        slopes = (revenue.total(point + nudges) - revenue.total(point - nudges)) / 2e-6
        assert revenue.gradient(point) == pytest.approx(slopes, rel=1e-4, abs=1e-6)
    assert revenue.total(np.zeros(3)) == 0


def test_suppliers_with_nothing_to_sell_get_nothing():
    market = replace(random_market(0, count=3), costs=[Curve.empty()] * 3)
    assert not clear(market).payments.any()

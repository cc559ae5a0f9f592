"""A single index that is only measured."""

import numpy as np
import pytest

from pvcg import simulate
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.lab.markets import column, errors, paper_market
from pvcg.lab.simulation import World, run
from tests.support.markets import blocks, demand, small_market
from tests.support.tools import codes

pytestmark = pytest.mark.slow


def by_values(function, **changes):
    revenue = {"kind": "python", "target": function, "observes": "values", "noise": 0.01}
    return small_market(revenue=revenue, **changes)


def test_weights_and_curve_are_learnt_from_values():
    source = paper_market()
    source["revenue"] |= {"observes": "values", "noise": 0.01, "weights": {"s6": 2, "s8": 0.5}}
    market = load_market(source, max_revenue_queries=400)
    results = [run(World(market, seed=seed)) for seed in range(3)]
    found = np.median([errors(result, *clear_market(market)) for result in results], axis=0)
    assert (found <= (0.03, 0.06, 0.001)).all()
    assert all(r.revenue_queries == r.trials == 400 and not codes(r) for r in results)


@pytest.mark.parametrize("weight", [0, -0.6])
def test_useless_or_harmful_data_is_not_bought(weight):
    market = by_values(lambda x: 100 * np.sqrt(max(weight * x[0] + x[1:].sum(), 0)))
    result = simulate(market, seed=0)
    assert (result.suppliers[0].quantity, result.suppliers[0].payment) == (0, 0)
    assert min(row.quantity for row in result.suppliers[1:]) > 1


def test_values_are_asked_at_whole_steps():
    asked = []
    simulate(by_values(lambda x: asked.append(x) or 100 * np.sqrt(x.sum())), quantity_step=0.5)
    assert len(asked) == 204 and not (np.array(asked) % 0.5).any()


@pytest.mark.parametrize("function", [lambda x: 0.0, lambda x: 5.0, lambda x: 50 - x.sum()])
def test_a_revenue_that_never_rises_buys_next_to_nothing(function):
    market = by_values(function, suppliers=[blocks(name, [5], [1]) for name in "abc"])
    assert simulate(market, seed=0).total_payment < 0.5


def test_a_stepped_revenue_is_learnt_from_values():
    revenue = demand([4, 30], [30, 5]) | {"observes": "values", "noise": 0.005}
    result = simulate(small_market(revenue=revenue), seed=0)
    assert column(result, "quantity").sum() == pytest.approx(4, rel=0.12)

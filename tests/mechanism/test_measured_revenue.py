"""Revenue that is only measured, or that is not a function of one weighted sum."""

import numpy as np
import pytest

from benchmarks.groups import Groups
from coordinator import simulate
from coordinator.auctions.exact import clear_market
from coordinator.auctions.market import load_market
from coordinator.lab.markets import column, errors, paper_market
from coordinator.lab.simulation import World, run
from tests.support.markets import blocks, demand, small_market
from tests.support.tools import codes, figures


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
    assert all(
        r.revenue_queries == 400 and "revenue_not_single_index" not in codes(r) for r in results
    )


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


def test_with_few_queries_the_optimum_is_reached_and_the_warning_stays():
    truth = Groups()
    result = simulate(truth.market(), seed=0)
    assert truth.error(result, "quantity") <= 0.03
    assert "revenue_not_single_index" in codes(result) and not result.payments_measured
    assert result.epochs <= 12 and result.revenue_queries <= 204


@pytest.mark.parametrize(
    ("observes", "noise", "limit"), [("gradients", 0.1, 0.03), ("values", 0.003, 0.04)]
)
def test_with_many_queries_the_payments_are_measured(observes, noise, limit):
    truth = Groups()
    result = simulate(truth.market(observes, noise), seed=0, max_revenue_queries=2000)
    assert truth.error(result, "payment") <= limit
    assert result.payments_measured and "revenue_not_single_index" not in codes(result)
    assert result.revenue_queries <= 2000 and max(figures(result, "reports").values()) <= 204
    assert result.revenue == pytest.approx(
        truth.value([r.quantity for r in result.suppliers]), rel=0.03
    )


@pytest.mark.parametrize("queries", [204, 1000])
def test_whole_steps_hold_without_a_single_index(queries):
    result = simulate(Groups().market(), seed=0, quantity_step=0.25, max_revenue_queries=queries)
    assert not (column(result, "quantity") % 0.25).any() and column(result, "utility").min() > 0


@pytest.mark.parametrize("epoch", [3, 8])
def test_a_supplier_that_drops_out_during_the_search_gets_nothing(epoch):
    class Leaving(World):
        def exchange(self, asked):
            answered = super().exchange(asked)
            if asked.number == epoch:
                del answered.marginal_costs["s5"]
                answered.excluded = {"s5": "gone"}
            return answered

    result = run(Leaving(load_market(Groups().market(), seed=0, max_revenue_queries=1000)))
    assert figures(result, "payment")["s5"] == 0 and result.payments_measured == (epoch < 8)
    assert sum(figures(result, "payment").values()) == pytest.approx(result.total_payment)


def test_a_stepped_revenue_is_learnt_from_values():
    revenue = demand([4, 30], [30, 5]) | {"observes": "values", "noise": 0.005}
    result = simulate(small_market(revenue=revenue), seed=0)
    assert column(result, "quantity").sum() == pytest.approx(4, rel=0.12)

"""Quick checks on a few seeds. The figures themselves come from benchmarks/."""

import multiprocessing
import os
import signal

import numpy as np
import pytest

from benchmarks.markets import OddWorld, find, synthetic
from benchmarks.runs import coverage
from pvcg import clear, simulate
from pvcg.auction import pool
from pvcg.auction.exact import clear_market
from pvcg.auction.machine import Auction
from pvcg.auction.market import load_market
from pvcg.lab.markets import Errors, column, errors, paper_market
from pvcg.lab.simulation import World, record, run
from pvcg.mechanism.costs import questions
from pvcg.mechanism.costs.learner import CostLearner, Standing
from pvcg.mechanism.curve_fits.call_noise import Reports
from pvcg.mechanism.curve_fits.posterior import Task, draw_all, fit_all
from pvcg_shared.arrays import stream
from tests.support.markets import blocks, demand, small_market
from tests.support.tools import codes, figures


def median_errors(market, world=World, seeds=3):
    exact, truth = clear_market(market)
    found = [errors(run(world(market, seed=seed), False), exact, truth) for seed in range(seeds)]
    return Errors(*np.median(found, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", list(synthetic()))
def test_it_is_near_the_optimum_on_unlike_markets(name):
    found = median_errors(find(name, None, variant=5))
    assert found.surplus_lost < 2e-4 and found.payment < 0.025


@pytest.mark.slow
def test_accuracy_and_coverage_on_the_papers_market():
    market = find("paper", None)
    exact, truth = clear_market(market)
    results = [run(World(market, seed=seed)) for seed in range(8)]
    assert (np.median([errors(r, exact, truth) for r in results], 0) <= (0.007, 0.0125, 4e-5)).all()
    low, high = np.array([column(result, "payment_interval").T for result in results]).swapaxes(
        0, 1
    )
    paid = column(exact, "payment")
    assert np.mean((low <= paid) & (paid <= high)) >= 0.88
    assert np.mean((high - low) / paid) < 0.04
    assert all(result.converged and result.epochs <= 12 for result in results)


@pytest.mark.parametrize("name", ["paper", "affine", "powers", "curved"])
def test_without_noise_it_is_exact(name):
    found = median_errors(find(name, None, noise=0), seeds=1)
    assert max(found.quantity, found.payment) <= 1e-3


@pytest.mark.parametrize("kind", ["outliers", "heavy", "additive"])
def test_other_noise_does_little_harm(kind):
    found = median_errors(find("paper", None), lambda m, seed: OddWorld(m, kind, seed=seed))
    assert found.quantity < 0.008 and found.payment < 0.0125


def test_a_vast_capacity_does_little_harm():
    source = paper_market()
    source["suppliers"][6]["capacity"] = 1e9
    found = median_errors(load_market(source))
    assert found.quantity < 0.008 and found.payment < 0.0125


@pytest.mark.parametrize("observes", ["gradients", "values"])
@pytest.mark.parametrize(("size", "money"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_change_the_result_by_their_factor_only(size, money, observes):
    def result(q, m):
        costs = [
            {"kind": "quadratic", "linear": 2 * m / q, "quadratic": k * m / q**2} for k in (1, 2, 3)
        ]
        suppliers = [{"name": f"s{k}", "capacity": 9 * q, "cost": c} for k, c in enumerate(costs)]
        revenue = {"kind": "log", "scale": 300 * m, "offset": 5 * q, "observes": observes}
        market = load_market({"noise": 0.03, "revenue": revenue, "suppliers": suppliers})
        return run(World(market, seed=1), False)

    base, scaled = result(1, 1), result(size, money)
    assert column(scaled, "quantity") / size == pytest.approx(column(base, "quantity"), rel=1e-6)
    assert column(scaled, "payment") / money == pytest.approx(column(base, "payment"), rel=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(("reports", "queries"), [(8, 8), (20, 500), (75, 9), (10_000, 1000)])
def test_questions_stay_within_budgets_and_capacities(reports, queries, method):
    budgets = {"max_reports": reports, "max_revenue_queries": queries}
    market = load_market(small_market(), method=method, seed=0, **budgets)
    epochs = record(World(market)).epochs[1:]
    points = np.array([point for epoch in epochs for point in epoch.points])
    assert 0 < len(points) <= queries
    for k, supplier in enumerate(market.suppliers):
        asked = np.array([x for epoch in epochs for x in epoch.quantities.get(supplier.name, [])])
        assert 0 < len(asked) <= reports
        assert all(x.min() >= 0 and x.max() <= supplier.limit for x in (asked, points[:, k]))


def test_a_known_revenue_is_never_asked():
    market = small_market()
    assert simulate(market, revenue=market["revenue"] | {"noise": 0}).revenue_queries == 0


@pytest.mark.slow
def test_a_tolerance_stops_early_or_says_that_it_was_not_met():
    loose = simulate(small_market(), seed=0, tolerance=0.05, max_reports=5000)
    assert loose.converged and loose.suppliers[0].reports < 1000
    assert np.diff(column(loose, "payment_interval")).sum() / 2 <= 0.051 * loose.total_payment
    assert "not_converged" in codes(simulate(small_market(), seed=0, tolerance=1e-4))


def test_one_suppliers_reports_shape_no_other_curve():
    world = World(load_market(small_market(), seed=0))
    epochs = list(Auction(world.terms).run(world.exchange))
    fits = []
    for factor in (1, 3):
        auction = Auction(world.terms)
        for epoch in epochs:
            told = dict(epoch.marginal_costs)
            if "s4" in told:
                told["s4"] = [factor * report for report in told["s4"]]
            auction.tell(epoch.answered(marginal_costs=told))
        fits.append([curve.marginals.tolist() for curve in auction.estimate()[1].costs])
    assert fits[0][0] != fits[1][0] and fits[0][1:] == fits[1][1:]


@pytest.mark.parametrize(
    ("code", "distort"),
    [
        ("reports_not_monotone", lambda costs, x, epoch: 30 - 4 * x),
        ("reports_drift", lambda costs, x, epoch: costs * (1 + 0.08 * epoch)),
    ],
)
def test_doubtful_reports_are_named(code, distort):
    class Doubtful(World):
        def meant_costs(self, supplier, epoch, x):
            costs = super().meant_costs(supplier, epoch, x)
            return distort(costs, x, epoch) if supplier.name == "s5" else costs

    result = run(Doubtful(load_market(small_market(), seed=0)))
    assert [w.suppliers for w in result.warnings if w.code == code] == [["s5"]]


def test_risks_are_named():
    close = [blocks(f"s{k}", [1], [10 + k / 100]) for k in range(4)]
    result = simulate({"noise": 0.1, "suppliers": close, "revenue": demand([2], [30])}, seed=0)
    assert "payment_may_be_below_cost" in codes(result)
    alone = simulate(small_market(suppliers=small_market()["suppliers"][:1]), seed=0)
    assert {"payments_may_exceed_revenue", "pivotal_supplier"} <= codes(alone)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize(
    "changes",
    [
        {"revenue": demand([5], [0])},
        {"revenue": demand([5], [1]), "suppliers": [blocks("a", [5], [50])]},
        {"suppliers": [{"name": "a", "capacity": 0, "cost": {"kind": "quadratic"}}]},
    ],
)
def test_buying_nothing_is_a_result(changes, method):
    result = simulate(small_market(**changes), seed=0, method=method, max_reports=40)
    assert result.total_payment == pytest.approx(0, abs=1e-9)


def test_whole_steps_are_awarded_and_paid_for():
    result = simulate(paper_market(), seed=0, noise=0.01, quantity_step=1)
    exact = clear(paper_market(), quantity_step=1)
    assert figures(result, "quantity") == figures(exact, "quantity")
    assert figures(result, "payment") == pytest.approx(figures(exact, "payment"), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("oracle_too", [False, True])
@pytest.mark.parametrize("habit", ["call", "cached", "lognormal"])
def test_intervals_allow_for_noise_that_repeats_miss(habit, oracle_too):
    market = load_market(small_market())
    paid = column(clear_market(market)[0], "payment")
    results = [run(OddWorld(market, habit, oracle_too, seed=seed)) for seed in range(4)]
    assert np.mean([coverage(result, paid) for result in results]) >= 0.75
    assert not any("reports_not_monotone" in codes(result) for result in results)


@pytest.mark.parametrize(("habit", "seed"), [("cached-and-own", 0), ("mixed", 1), ("cached", 5)])
def test_noise_fixed_to_points_is_not_taken_for_a_sum(habit, seed):
    world = OddWorld(find("paper", None), habit, oracle_too=True, seed=seed)
    auction = Auction(world.terms)
    assert all(
        auction.estimate()[1].revenue.is_single for e in auction.run(world.exchange) if e.number
    )


def test_noise_fixed_to_quantities_does_not_hide_what_calls_share():
    rng, calls, sd = np.random.default_rng(0), 8, 0.1
    tasks = []
    for _ in range(40):
        x, call = rng.uniform(1, 2, 64).repeat(3), np.arange(calls).repeat(24)
        shared, fixed = rng.normal(0, sd, calls)[call], rng.normal(0, sd, 64).repeat(3)
        y = 5 * (1 + shared + fixed + rng.normal(0, sd, len(x)))
        tasks.append(Task(Reports(x, y, call), 2, careful=True))
    doubts = [np.interp(1.5, fit.grid, fit.sd) / 5 for fit in fit_all(tasks)]
    # No number of reports tells the calls' mean effect from the curve.
    assert np.quantile(doubts, 0.2) > 0.8 * sd / np.sqrt(calls)


def test_a_supplier_whose_repeats_say_nothing_gets_few_more():
    epochs = record(OddWorld(load_market(small_market()), "cached", seed=0)).epochs[1:]
    asked = [x for epoch in epochs for x in epoch.quantities["s5"]]
    assert len(asked) == 204 and len(set(asked)) > 150


def test_dropping_what_counts_in_the_mean_is_warned_of():
    market = load_market(small_market())
    for seed in range(3):
        warned = codes(run(OddWorld(market, "spikes", seed=seed)))
        assert "reports_dropped" in warned and "reports_not_monotone" not in warned
    assert "reports_dropped" not in codes(run(World(market, seed=0)))


def test_a_curve_is_the_same_in_any_company():
    rng, tasks = np.random.default_rng(0), []
    for power in rng.uniform(-0.5, 2, 12):
        x = np.linspace(1, 9, 12).repeat(3)
        y = (x**power - rng.choice([0, 2])) * rng.normal(1, 0.1, len(x))
        tasks.append(Task(Reports(x, y, np.arange(len(x)) // 18), 9, careful=True))
    fits = fit_all(tasks)
    drawn = draw_all(fits, 5, [stream(k) for k in range(len(fits))])
    for k, task in enumerate(tasks):
        [alone] = fit_all([task])
        assert (alone.mean.tolist(), alone.sd.tolist()) == (
            fits[k].mean.tolist(),
            fits[k].sd.tolist(),
        )
        assert draw_all([alone], 5, [stream(k)])[0].tolist() == drawn[k].tolist()


def test_questions_are_the_same_in_any_company():
    rng, learners = np.random.default_rng(0), []
    for lowest in (1e-3, 0.1, 1, 3):  # so that the grids differ in length
        learners.append(learner := CostLearner(9, rng.random(), has_lot=lowest == 1))
        x = np.geomspace(lowest, 9, 8).repeat(3)
        learner.tell(x, x * rng.normal(1, 0.1, len(x)))
        [learner.fit] = fit_all([learner.task(careful=False)])
    standing = Standing(2, 4, np.linspace(4, 5, 8), 0.1, 20, 5)
    together = questions.later(learners, [standing] * len(learners), 1, 24)
    for learner, asked in zip(learners, together, strict=True):
        assert questions.later([learner], [standing], 1, 24)[0].tolist() == asked.tolist()


@pytest.mark.slow
def test_workers_change_nothing_even_if_they_die(monkeypatch):
    suppliers = [blocks(f"s{k}", [1, 2], [10 + k / 10, 30]) for k in range(pool.LARGE)]
    market = load_market({"noise": 0.1, "suppliers": suppliers, "buy": 90, "max_price": 50})
    killed = []

    class Deadly(World):
        def exchange(self, asked):
            if asked.number == 2:
                killed.extend(multiprocessing.active_children()[:1])
                os.kill(killed[0].pid, signal.SIGKILL)
            return super().exchange(asked)

    monkeypatch.setenv("PVCG_WORKERS", "0")
    alone = run(World(market, seed=0, max_reports=30))
    monkeypatch.setenv("PVCG_WORKERS", "2")
    assert run(Deadly(market, seed=0, max_reports=30)) == alone and killed

"""Under a valuation, a result says where each payment would lie if the valuation were exact."""

from functools import cache

import numpy as np
import pytest

import pvcg
from benchmarks.noisy import PRICE, NoisyTrial, Pooled, true_payments
from pvcg.lab.markets import column
from tests.support.tools import ROOT, figures
from tests.support.valuations import CAPACITIES, SUPPLIERS, linear, worth

TRUTH = Pooled(0)


@cache
def noisy_valuation(trials):
    trial = NoisyTrial(TRUTH, 0, in_parts=False)
    return pvcg.value(trial, TRUTH.capacities, trials=trials, price=PRICE, seed=0)


def cleared(trials=60, **settings):
    market = {"revenue": noisy_valuation(trials), "suppliers": TRUTH.suppliers()}
    return pvcg.clear(market, **settings)


def widths(result):
    return np.ptp(column(result, "payment_interval"), axis=1)


def test_they_hold_the_true_payments_and_more_trials_narrow_them():
    true, few, many = true_payments(TRUTH), cleared(), cleared(600)
    for result in (few, many):
        low, high = column(result, "payment_interval").T
        assert ((low <= true) & (true <= high)).sum() >= len(true) - 1
        assert result.total_payment_interval[0] < true.sum() < result.total_payment_interval[1]
    assert widths(many).sum() < 0.6 * widths(few).sum() < true.sum()
    assert few.trials_needed > 4 * 60 and f"{few.trials_needed:,}" in few.interval_advice
    assert few.interval_advice in few._repr_html_()


def test_they_keep_within_the_cap_and_the_budget():
    result = cleared(max_price=0.3, budget=200, quantity_step=1)
    assert 0 < result.total_payment <= result.total_payment_interval[1] <= 200
    assert (column(result, "payment_interval")[:, 1] <= 200).all()


def test_with_owned_units_they_are_of_the_further_purchase():
    first = cleared()
    again = cleared(owned=figures(first, "quantity"))
    assert again.total_payment_interval[1] < first.total_payment_interval[0]


def test_exact_reports_leave_the_valuations_error():
    market = {"revenue": noisy_valuation(60), "suppliers": TRUTH.suppliers()}
    asked = pvcg.simulate(market, noise=0, max_reports=16, seed=0)
    assert widths(asked) == pytest.approx(widths(cleared()), rel=0.1, abs=1)


def test_a_released_valuation_gets_them_from_its_members():
    valuation = pvcg.Valuation.load(ROOT / "tests/frozen/valuation-1-crowded.json")
    offers = [linear(name, 100, 0.2) for name in valuation.names]
    result = pvcg.clear({"revenue": valuation, "suppliers": offers})
    assert result.total_payment_interval[0] < result.total_payment
    assert result.total_payment < result.total_payment_interval[1]


def test_a_payment_that_rests_on_no_trial_is_named_and_its_interval_holds_the_truth():
    def needs_both_classes(counts):
        is_whole = counts["b"] and counts["a"] + counts["c"]
        return worth(counts) if is_whole or not any(counts.values()) else float("nan")

    valuation = pvcg.value(needs_both_classes, CAPACITIES, trials=120, price=0.6, seed=0)
    for offers, owned, named in [
        (SUPPLIERS, {}, ["b"]),
        (SUPPLIERS[:2], {}, ["a", "b"]),
        (SUPPLIERS[:2], {"b": 10, "c": 10}, []),
    ]:
        result = pvcg.clear({"revenue": valuation, "suppliers": offers}, owned=owned)
        found = [each.suppliers for each in result.warnings if each.code == "payment_untested"]
        assert found == ([named] if named else [])
    b = pvcg.clear({"revenue": valuation, "suppliers": SUPPLIERS}).suppliers[1]
    units = np.sqrt(400 * 100 / 0.7) - 100  # where a further dog is worth b's price
    assert b.payment_interval[0] <= 400 * units / (units + 100) <= b.payment_interval[1]

"""A valuation warns where a purchase or a payment is in doubt, and is silent where none is."""

import numpy as np
import pytest

import pvcg
from benchmarks.crowded import Crowded
from benchmarks.noisy import PRICE, NoisyTrial
from pvcg.valuation.gaps import needed_groups
from tests.support.tools import codes
from tests.support.valuations import CAPACITIES, worth


def noisy(function, noise):
    rng = np.random.default_rng(0)
    return lambda counts: function(counts) + rng.normal(0, noise) * any(counts.values())


def nan_without_a_class(counts):
    lacks_one = not (counts["b"] and counts["a"] + counts["c"])
    return float("nan") if lacks_one and any(counts.values()) else worth(counts)


def test_noise_that_averages_out_is_no_fault():
    valuation = pvcg.value(noisy(worth, 90), CAPACITIES, trials=80, price=0.6, seed=0)
    assert valuation.prediction_error > 0.1 * worth(CAPACITIES) and not valuation.warnings


def test_noise_that_hides_what_is_worth_its_price_is_a_fault():
    valuation = pvcg.value(noisy(worth, 250), CAPACITIES, trials=30, price=3, seed=0)
    assert "valuation_predicts_badly" in codes(valuation)


def test_a_curve_that_levels_off_gently_is_not_taken_for_a_pilot():
    valuation = pvcg.value(worth, dict.fromkeys(CAPACITIES, 40_000), trials=50, seed=0)
    third = dict.fromkeys(CAPACITIES, 40_000 / 3)
    assert valuation.worth(third) > 0.99 * valuation.worth(dict.fromkeys(CAPACITIES, 40_000))
    assert not valuation.warnings


def test_two_suppliers_with_the_same_rows_are_named():
    def copied(counts):
        distinct = counts["a"] + counts["c"] - counts["a"] * counts["c"] / 300
        return worth({"a": distinct, "b": counts["b"], "c": 0})

    [found] = pvcg.value(noisy(copied, 2), CAPACITIES | {"c": 300}, trials=80, seed=0).warnings
    assert (found.code, found.suppliers) == ("suppliers_overlap", ["a", "c"])


def test_an_overlap_that_only_helps_the_fit_is_not_reported():
    truth = Crowded(2)
    trial = NoisyTrial(truth, 2, in_parts=False)
    valuation = pvcg.value(trial, truth.capacities, trials=150, price=PRICE, seed=2)
    assert not valuation.warnings


def test_suppliers_without_whom_every_trial_failed_are_named():
    valuation = pvcg.value(nan_without_a_class, CAPACITIES, trials=120, price=0.6, seed=0)
    untested = [each.suppliers for each in valuation.warnings if each.code == "payment_untested"]
    assert untested == [["b"]] and valuation.needed == [["b"], ["a", "c"]]


def test_a_run_that_such_failures_end_says_what_to_return():
    def needs_all(counts):
        return worth(counts) if len(set(map(bool, counts.values()))) == 1 else None

    with pytest.raises(pvcg.PvcgError, match=r"paid to a, b.* c rests on no trial.*not NaN"):
        pvcg.value(needs_all, CAPACITIES, trials=20, seed=0)


def test_trials_that_fail_at_random_name_nobody():
    rng = np.random.default_rng(0)
    for suppliers in (2, 4, 8, 30):
        bought = rng.random((120, suppliers)) < 0.7
        bought = bought[bought.any(axis=1)]
        assert needed_groups(bought[20:], bought[:20]) == []

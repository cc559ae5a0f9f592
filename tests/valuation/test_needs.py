"""Suppliers that are each worth nothing alone."""

import json

import numpy as np
import pytest

import pvcg
from pvcg.lab.markets import column
from pvcg.mechanism.worth.ridge_sums.form import Form
from pvcg.mechanism.worth.ridge_sums.model import Model
from tests.support.tools import ROOT
from tests.support.valuations import linear


def both_needed(counts):
    a, b = counts["a"], counts["b"]
    pairs = a * b / (a + b) if a + b else 0
    return 1000 * pairs / (pairs + 30)


@pytest.mark.parametrize("seed", range(3))
def test_two_that_need_each_other_are_both_bought_from(seed, tmp_path):
    file = pvcg.value(both_needed, {"a": 300, "b": 300}, seed=seed).save(tmp_path / "file")
    valuation = pvcg.Valuation.load(file)
    offers = [linear("a", 300, 0.5), linear("b", 300, 0.8)]
    result = pvcg.clear({"revenue": valuation, "suppliers": offers}, quantity_step=1)
    assert column(result, "quantity") == pytest.approx([177, 140], abs=3)
    surplus = both_needed({"a": 177, "b": 140}) - 0.5 * 177 - 0.8 * 140
    assert column(result, "utility") == pytest.approx([surplus, surplus], rel=0.01)
    assert not valuation.warnings


def test_a_stored_valuation_with_needs_keeps_its_meaning():
    valuation = pvcg.Valuation.load(ROOT / "tests/frozen/valuation-2-needs.json")
    assert valuation.worth({"a": 100, "b": 50}) == pytest.approx(526.28560547, rel=1e-9)
    [refit, *_] = valuation.refitted(["a", "b"])
    assert refit.total(np.array([100.0, 50])) == pytest.approx(526.15414958, rel=1e-9)


def test_a_released_valuation_is_written_with_no_new_key():
    file = ROOT / "tests/frozen/valuation-1-crowded.json"
    assert pvcg.Valuation.load(file).model_dump(mode="json") == json.loads(file.read_text())


def test_the_derivatives_are_those_of_the_values():
    rng, form = np.random.default_rng(0), Form(3, needs=2)
    model, points = Model(rng.normal(0, 0.5, (2, form.width)), form), rng.uniform(0.1, 2, (4, 3))
    step, nudge = 1e-6 * rng.normal(size=model.parameters.shape), 1e-6 * rng.normal(size=3)
    moved = (model.moved(step).values(points) - model.moved(-step).values(points)) / 2
    assert (model.linear_values(points).changes * step).sum(axis=2) == pytest.approx(moved, 1e-4)
    nudged = (model.totals.at(points + nudge) - model.totals.at(points - nudge)).sum(axis=1) / 2
    gradient = model.totals.with_gradient(points)[1](np.ones((4, 2)))
    assert gradient @ nudge == pytest.approx(nudged, 1e-4)

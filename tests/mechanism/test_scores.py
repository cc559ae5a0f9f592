"""Scores as they come, in an auction that learns its revenue: losses, dips and shared data."""

import numpy as np
import pytest

from pvcg import InputError, simulate
from tests.support.tools import codes, figures
from tests.support.valuations import linear

pytestmark = pytest.mark.slow


def auction(function, offers, observes="values", **keys):
    revenue = {"kind": "python", "target": function, "observes": observes, **keys}
    suppliers = [linear(*offer) for offer in offers]
    settings = {"quantity_step": 1, "max_reports": 16, "max_revenue_queries": 120, "seed": 1}
    return simulate({"revenue": revenue, "suppliers": suppliers}, **settings)


def like_r_squared(best):
    return lambda x: best - 20_000 / (x.sum() + 10) if x.any() else 0.0


def loss(x):
    return 150 + 1600 / (1 + x.sum() / 100)


FOUR = [("w", 200, 0.5), ("x", 200, 0.6), ("y", 200, 0.64), ("z", 200, 0.9)]


def test_nothing_is_bought_if_no_purchase_beats_the_empty_one():
    result = auction(like_r_squared(100), [("p", 60, 0.1), ("q", 50, 0.2)])
    assert result.total_payment == result.revenue == 0 and codes(result) == {"baseline_doubtful"}


def test_a_baseline_replaces_the_empty_trial():
    tried = []
    score = lambda x: tried.append(x) or like_r_squared(100)(x)  # noqa: E731
    result = auction(score, [("p", 60, 0.1), ("q", 50, 0.2)], baseline=-500)
    assert result.revenue == pytest.approx(600 - 20_000 / 120, rel=0.005)
    assert all(x.any() and x.dtype.kind == "i" for x in tried) and len(tried) == result.trials


def test_a_score_that_dips_under_the_empty_one_pays_no_more_than_the_gain():
    result = auction(like_r_squared(500), [("large", 400, 0.5), ("small", 12, 0.6)])
    assert figures(result, "quantity") == pytest.approx({"large": 190, "small": 0}, abs=2)
    assert result.revenue == pytest.approx(400, rel=0.005)
    assert result.total_payment == pytest.approx(result.revenue)


@pytest.mark.parametrize("observes", ["values", "parts"])
def test_a_loss_is_named_and_then_bought_on(observes):
    score = loss if observes == "values" else lambda x: loss(x) * np.array([0.3, 0.7])
    mistaken = auction(score, FOUR, observes)
    assert mistaken.total_payment == 0 and codes(mistaken) == {"score_falls_with_data"}
    result = auction(score, FOUR, observes, lower_is_better=True)
    # The 400th unit is worth 0.64, so w and x sell all, and y could replace either at its cost.
    assert figures(result, "payment")["w"] == pytest.approx(128, rel=0.01)
    assert result.revenue == pytest.approx(1280, rel=0.01)


def test_only_scores_have_a_direction():
    with pytest.raises(InputError, match="need observes"):
        auction(loss, FOUR, "gradients", lower_is_better=True)


def test_clients_with_the_same_samples_are_named_and_set_each_others_price():
    def distinct(x):
        samples = x.sum() - x[0] * x[1] / 200
        return 900 * samples / (samples + 200)

    result = auction(distinct, [("one", 200, 0.2), ("twin", 200, 0.25), ("other", 200, 0.3)])
    assert figures(result, "payment")["one"] == pytest.approx(200 * 0.25, rel=0.02)
    [overlap] = [each for each in result.warnings if each.code == "suppliers_overlap"]
    assert overlap.suppliers == ["one", "twin"] and "revenue_crowded" not in codes(result)

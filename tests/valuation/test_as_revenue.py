"""A valuation as the revenue of `clear`, `simulate` and `audit`, and as a file and a report."""

import json
import pickle

import numpy as np
import pytest

import pvcg
from pvcg import InputError
from pvcg.auction.market import load_market
from pvcg.lab import audit
from pvcg.lab.markets import column, relative_error
from tests.support.tools import codes, figures
from tests.support.valuations import SUPPLIERS, crowded_valuation, linear, small_valuation


def market(**changes):
    return {"revenue": small_valuation(), "suppliers": SUPPLIERS} | changes


def formula():
    def hyperbola(scale, weights):
        y = np.linspace(0, 500, 2001)
        slopes = {
            "quantities": y.tolist(),
            "marginal_values": (100 * scale / (y + 100) ** 2).tolist(),
        }
        return {"kind": "piecewise_linear", "weights": weights, "default_weight": 0, **slopes}

    return {"kind": "sum", "parts": [hyperbola(600, {"a": 1, "c": 1}), hyperbola(400, {"b": 1})]}


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"quantity_step": 10},
        {"max_total": 200, "max_each": 90},
        {"suppliers": [*SUPPLIERS[:2], linear("c", 100, 0.5, fixed_cost=20, min_quantity=50)]},
    ],
    ids=["plain", "steps", "caps", "lots"],
)
def test_it_pays_as_the_formula_that_it_was_learnt_from(terms):
    result, exact = pvcg.clear(market(**terms)), pvcg.clear(market(revenue=formula(), **terms))
    assert relative_error(column(result, "payment"), column(exact, "payment")) < 0.02
    assert result.revenue == pytest.approx(small_valuation().worth(figures(result, "quantity")))
    assert result.revenue_interval[0] < result.revenue < result.revenue_interval[1]


def test_simulated_reports_come_near_the_exact_payments_with_no_new_trial():
    exact = pvcg.clear(market())
    result = pvcg.simulate(market(), noise=0.05, seed=0, quantity_step=1, max_total=1000)
    assert relative_error(column(result, "payment"), column(exact, "payment")) < 0.05
    assert result.trials == result.revenue_queries == 0 and result.converged
    low, high = column(result, "payment_interval").T
    assert ((low <= column(result, "payment")) & (column(result, "payment") <= high)).all()


def test_fewer_suppliers_may_be_listed_but_no_stranger():
    two = pvcg.clear(market(suppliers=SUPPLIERS[1:]))
    without = pvcg.optimum_without(market(), "a")
    assert figures(two, "quantity") | {"a": 0} == pytest.approx(without, rel=1e-4)
    with pytest.raises(InputError, match=r"does not cover 'B'.*did you mean 'b'"):
        pvcg.clear(market(suppliers=[linear("B", 5, 1)]))
    with pytest.raises(InputError, match="paper does not work with a valuation"):
        pvcg.simulate(market(), method="paper")


def test_no_more_is_bought_than_was_valued():
    result = pvcg.clear(market(suppliers=[linear("c", 5000, 0.01)]))
    assert figures(result, "quantity") == {"c": 100} and "valuation_limit" in codes(result)


def test_fees_are_paid_whatever_the_award():
    result = pvcg.clear(market(suppliers=[*SUPPLIERS[:2], linear("c", 100, 99)]), fees={"c": 16})
    assert dict(result.suppliers[2]).items() >= {"quantity": 0, "payment": 0, "fee": 16}.items()
    with pytest.raises(InputError, match="fees: 'd' is not one of the suppliers"):
        pvcg.clear(market(), fees={"d": 1})


@pytest.mark.slow
@pytest.mark.parametrize("draw", range(2))
def test_honesty_is_best_on_a_valuation_of_a_crowded_market(draw):
    truth, valuation = crowded_valuation(draw)

    def utilities(offers):
        result = pvcg.clear({"revenue": valuation, "suppliers": offers}, quantity_step=1)
        sold = column(result, "quantity")
        return column(result, "payment") - truth.costs(sold), sold

    honest, sold = utilities(truth.suppliers())
    assert honest.min() >= 0 and truth.surplus(sold) > 0.99 * truth.surplus(truth.optimum())
    for liar, scale in zip(np.argsort(-sold), (0.6, 1.3, 0.9, 0.3), strict=False):
        assert utilities(truth.suppliers(liar, scale))[0][liar] <= 1.001 * honest[liar] + 1e-9


@pytest.mark.slow
def test_the_audit_finds_no_lie_that_pays():
    truth, valuation = crowded_valuation(0)
    source = {"revenue": valuation, "suppliers": truth.suppliers(), "max_reports": 16}
    largest = truth.names[np.argmax(truth.optimum())]
    found = audit.audit(load_market(source), seeds=2, liars=[largest], jobs=1)
    assert max(gain.gain for gain in found.gains) <= 0.001
    assert found.individual_rationality.frequency == 0


def test_the_file_is_plain_json_and_loads_to_the_same_valuation(tmp_path):
    valuation = small_valuation()
    file = valuation.save(tmp_path / "valuation.json")
    assert pvcg.Valuation.load(file) == valuation == pickle.loads(pickle.dumps(valuation))
    assert file.stat().st_size < 20_000 and len(repr(valuation)) < 1000
    ways = [{"file": str(file)}, {"file": file}, {"valuation": json.loads(file.read_text())}]
    for way in ways:
        assert pvcg.clear(market(revenue={"kind": "valuation", **way})) == pvcg.clear(market())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda saved: saved.update(format_version=3), "format_version 1 and 2"),
        (lambda saved: saved.clear(), "not a valuation"),
        (lambda saved: saved["suppliers"].pop(), "not those of its model"),
        (lambda saved: saved["model"]["parameters"][0].pop(), "changed after it was saved"),
        (lambda saved: saved["model"]["parameters"][0].__setitem__(1, 1e9), "changed after"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, complaint):
    saved = small_valuation().model_dump(mode="json")
    change(saved)
    (tmp_path / "valuation.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=complaint):
        pvcg.Valuation.load(tmp_path / "valuation.json")


def test_the_report_table_and_plot_show_names_as_text(tmp_path):
    saved = small_valuation().model_dump_json().replace('"name":"a"', '"name":"<i>$a$"')
    valuation = pvcg.Valuation.model_validate_json(saved)
    page = valuation.report(tmp_path / "valuation.html").read_text()
    assert page.count("<img ") == 6 and "Who can replace whom" in page
    for html in (page, valuation._repr_html_()):
        assert "&lt;i&gt;$a$" in html and "<i>" not in html
    assert valuation.to_frame().loc["b", "shapley"] == valuation.suppliers[1].shapley
    assert valuation.plot().axes[0].get_yticklabels()[0].get_text() == "<i>$a$"


def test_those_who_hold_the_same_class_replace_each_other():
    from pvcg.valuation.findings import replacements

    shares = replacements(*small_valuation().at_capacity())
    assert shares[2, 0] == pytest.approx(1, abs=0.02) and shares[1, 0] < 0.6

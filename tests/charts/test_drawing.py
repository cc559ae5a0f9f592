"""Charts put things where their figures say, and inside their frames."""

import base64
import json
import re
from xml.etree.ElementTree import fromstring

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import pvcg
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.auction.terms import Settings
from pvcg.auction.view import AuctionView
from pvcg.charts import auction, digits
from pvcg.charts.margins import fit_margins
from pvcg.charts.sketch import Scale, Sketch
from pvcg.cli.terminal import show_result
from pvcg.mechanism.curves import Curve
from tests.support.markets import blocks
from tests.support.valuations import SUPPLIERS, small_valuation

TERMS = Settings(unit="<t>&")
MARKET = {
    "suppliers": [blocks("W" * 30, [4e4], [2e3]), blocks("farm", [9e4], [9e4])],
    "buy": 5e4,
    "max_price": 1e5,
}


def tips(svg):
    return json.loads(base64.b64decode(fromstring(svg).findtext("{*}desc")))


def test_a_report_its_tip_and_its_ticks_are_in_one_place():
    x, y = np.array([2.0, 4.0]), np.array([10.0, 20.0])
    svg = auction.reports(x, y, Curve(x, y), 0, "<b>", TERMS, (0, 0))
    root = fromstring(svg)
    texts = {text.text: text for text in root.iterfind("{*}text")}
    across, down = (float(root.find("{*}circle").get(key)) for key in ("cx", "cy"))
    assert across == float(texts["2"].get("x"))
    assert down == pytest.approx(float(texts["10"].get("y")), abs=4)
    assert "Quantity, <t>&" in texts
    (box, words), size = tips(svg)[0], [float(side) for side in root.get("viewBox").split()[2:]]
    assert np.multiply(box[:2], size) == pytest.approx([across, down], abs=0.05)
    assert words == "<b> reported 10.00 USD per <t>& at 2.000 <t>&"


def test_a_vast_line_keeps_its_slope_and_stays_in_the_frame():
    def drawn(end):
        sketch = Sketch((3, 2), Scale("x", 0, 1), Scale("y", 0, 2))
        sketch.line([0, end], [0, end], "red", 1)
        path = fromstring(sketch.svg()).find("{*}path[@stroke='red']").get("d")
        return [float(number) for number in re.findall(r"[-\d.]+", path)]

    assert drawn(1e30) == pytest.approx(drawn(1), abs=1.1)


@pytest.mark.parametrize("value", [0, -3, 1e-30, 1e30])
def test_a_flat_cost_of_any_size_is_drawn(value):
    curve = Curve(np.array([0, abs(value)]), np.array([value, value]))
    svg = auction.stated_cost(curve, (5, 1))
    assert "Fixed cost 5.000 · Minimum 1.000" in svg
    assert all(0 < share < 1 for box, _ in tips(svg) for share in box)


@pytest.mark.parametrize("chart", [auction.payments, auction.split])
def test_long_names_and_large_amounts_fit_in_the_figure(chart):
    with matplotlib.rc_context({"font.size": 9.5}):
        figure = Figure(chart.size)
        chart.draw(figure, pvcg.clear(MARKET), TERMS)
        fit_margins(figure, *figure.axes)
        figure.draw_without_rendering()
        used = figure.get_tightbbox()
    assert (used.min >= 0).all() and (used.max <= chart.size).all()


def test_a_bars_tip_lies_over_it_whatever_the_programs_style():
    result = pvcg.clear(MARKET)
    svg = auction.payments(result, TERMS)
    (first, _), (second, _) = tips(svg)
    paid = [row.payment for row in result.suppliers]
    assert (first[2] - first[0]) / (second[2] - second[0]) == pytest.approx(paid[0] / paid[1], 0.01)
    assert 0 < first[1] < second[1] < 0.5
    with matplotlib.rc_context({"savefig.bbox": "tight", "axes.facecolor": "black"}):
        assert auction.payments(result, TERMS) == svg


def test_a_valuations_demand_has_no_spike_under_its_smallest_trial():
    market = load_market({"suppliers": SUPPLIERS, "revenue": small_valuation()})
    [axes] = auction.market.figure(AuctionView.of_clearing(market, *clear_market(market))).axes
    [demand] = [line for line in axes.lines if line.get_label() == "Demand"]
    x, worth = demand.get_data()
    assert x[0] < 10 and (np.diff(worth[x < 300]) < 0).all()  # until a capacity changes the mix


def test_an_interval_is_shown_only_if_its_ends_look_different():
    show = "{:.2f}".format
    assert digits.interval((116.1, 116.1001), show) == digits.interval(None, show) == ""
    assert digits.interval((116.1, 116.11), show) == "116.10 to 116.11"


def test_a_plain_figure_has_no_padding_and_no_exponent():
    assert list(map(digits.plain, [2.5, 6, 1 / 3, 12345678.9])) == [
        "2.5",
        "6",
        "0.333333",
        "12345679",
    ]


@pytest.mark.parametrize("fees", [{}, {"farm": 1234.5}])
def test_fees_are_shown_only_if_there_are_any(fees, tmp_path, capsys):
    result = pvcg.clear(MARKET, fees=fees)
    show_result(result, TERMS)
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    shown = [capsys.readouterr().out, page[page.index("<main>") : page.index("<figure")]]
    for text in (shown[0], shown[1].partition('id="printable"')[0]):
        assert text.count("1,234.50") == 2 * len(fees)  # in its row, and as the total
    for text in (*shown, auction.split(result, TERMS)):
        assert bool(re.search(r"\b[Ff]ees?\b", text)) == bool(fees)

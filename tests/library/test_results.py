"""What a program can do with a result."""

import copy
import pickle
import sys
import threading

import pytest

import pvcg
from pvcg.auction import result as plain
from pvcg.library.results import Result

HOSTILE = "<b>$x_$</b>"
MARKET = {
    "revenue": {"kind": "log", "scale": 300, "offset": 10},
    "unit": "t",
    "suppliers": [
        {"name": "mill", "capacity": 40, "cost": {"kind": "quadratic", "quadratic": 0.1}},
        {"name": HOSTILE, "capacity": 30, "cost": {"kind": "python", "target": lambda x: 0.3 * x}},
    ],
}


@pytest.fixture(scope="module")
def cleared():
    return pvcg.clear(MARKET)


@pytest.fixture(scope="module")
def simulated():
    return pvcg.simulate(MARKET, noise=0.1, seed=1, fees={"mill": 12.5})


def test_a_result_has_the_same_json_and_is_equal_however_it_was_made(cleared):
    text = cleared.model_dump_json()
    bare = plain.Result.model_validate_json(text)
    assert bare.model_dump_json() == text
    assert bare == cleared == pvcg.clear(MARKET) == Result.model_validate_json(text)
    assert cleared != pvcg.clear(MARKET, max_total=5)


def test_a_pickled_result_still_writes_its_report(cleared, simulated, tmp_path):
    for result, charts in ((cleared, 5), (simulated, 6)):
        loaded = pickle.loads(pickle.dumps(copy.deepcopy(result)))
        assert loaded == result
        page = loaded.report(tmp_path / "report.html").read_text("utf-8")
        assert page.count("<img") == charts
        assert HOSTILE not in page


def test_copies_of_a_coordinators_result_fetch_its_report_and_pickles_hold_no_token(
    cleared, tmp_path
):
    class Client:
        def __init__(self):
            self.token, self.lock = "secret-token", threading.Lock()

        def report(self):
            return "<p>é</p>"

    result = Result.of(plain.Result(**dict(cleared)), Client().report)
    assert copy.deepcopy(result).report(tmp_path / "r.html").read_text("utf-8") == "<p>é</p>"
    assert b"secret-token" not in pickle.dumps(result)
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded == cleared
    assert len(loaded.plot().axes) == 2
    with pytest.raises(pvcg.InputError, match="curves"):
        loaded.report(tmp_path / "r.html")


def test_a_report_that_cannot_be_written_names_its_path(cleared, tmp_path):
    result = Result.of(cleared, str)
    with pytest.raises(pvcg.InputError, match=r"cannot write .*absent"):
        result.report(tmp_path / "absent" / "report.html")


def test_the_table_has_every_digit_and_fees_only_if_there_are_any(cleared, simulated):
    table, mill = simulated.to_frame(), simulated.suppliers[0]
    assert list(table.index) == ["mill", HOSTILE]
    assert list(table.loc["mill", ["quantity", "payment", "fee"]]) == [
        mill.quantity,
        mill.payment,
        12.5,
    ]
    assert tuple(table.loc["mill", ["payment_low", "payment_high"]]) == mill.payment_interval
    assert "fee" not in cleared.to_frame()
    assert cleared.to_frame()["payment_low"].dtype == float


def test_without_pandas_only_the_table_is_missing(cleared, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(pvcg.PvcgError, match=r"pvcg\[pandas\]") as raised:
        cleared.to_frame()
    assert isinstance(raised.value, ImportError)
    assert "mill" in cleared._repr_html_()


def test_a_notebook_shows_warnings_first_and_names_as_text(simulated, cleared):
    html = pvcg.clear(MARKET, suppliers=MARKET["suppliers"][1:])._repr_html_()
    assert html.index("pivotal_supplier") < html.index("<table")
    assert HOSTILE not in html
    assert html.count("&lt;b&gt;$x_$&lt;/b&gt;") == 2
    assert "Fees of 12.50 USD" in simulated._repr_html_()
    assert "fee" not in cleared._repr_html_().lower()


def test_the_plot_shows_the_awards_and_draws_itself(simulated):
    figure = simulated.plot()
    bought, paid = figure.axes
    rows = sorted(simulated.suppliers, key=lambda row: -row.payment)
    assert [label.get_text() for label in bought.get_yticklabels()] == [row.name for row in rows]
    assert list(bought.containers[0].datavalues) == [row.quantity for row in rows]
    assert list(paid.containers[0].datavalues) == [row.payment for row in rows]
    assert figure._repr_png_()[0].startswith(b"\x89PNG")

import json
import tomllib

import pytest

from pvcg import InputError, clear
from pvcg.auction.prior import read_prior
from pvcg.lab.markets import paper_market
from pvcg_shared.tables.cells.files import TableFile
from tests.support.markets import small_market
from tests.support.tools import MARKETS

TEXT = (MARKETS / "paper.toml").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", [TEXT, json.dumps(tomllib.loads(TEXT), indent=1)], ids=["toml", "json"]
)
def test_any_saving_of_the_papers_market_gives_its_result(tmp_path, text, encoding):
    (file := tmp_path / "market").write_text(text, encoding, newline="\r\n")
    assert clear(file) == clear(paper_market())


def test_tables_and_functions_are_found_beside_the_file(tmp_path):
    (tmp_path / "own.csv").write_text("quantity,marginal_cost\n2,1\n")
    (tmp_path / "costs.py").write_text("def rising(x):\n    return 2 * x\n")
    (tmp_path / "m.toml").write_text(
        'revenue = { kind = "table", quantities = [3], marginal_values = [10] }\nsuppliers = [\n'
        '{ name = "a", cost = { kind = "table", file = "own.csv" } },\n'
        '{ name = "b", capacity = 9, cost = { kind = "python", target = "costs:rising" } }]'
    )
    a, b = clear(tmp_path / "m.toml").suppliers
    assert (a.quantity, a.payment, b.quantity, b.payment) == pytest.approx((2, 8, 1, 10))


def supplier(**changes):
    return {"suppliers": [small_market()["suppliers"][0] | changes]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nosie": 0.1}, "did you mean 'noise'"),
        (supplier(capacity=-1), r"suppliers\['s4'\].capacity: must be at least 0"),
        (supplier(capacity=float("nan")), "capacity: must be a finite number"),
        (supplier(cost={"kind": "quadratc"}), "did you mean 'quadratic'"),
        (supplier(cost={"kind": "power", "scale": 1, "exponent": 0.5}), "marginal cost falls"),
        (supplier(cost={"kind": "python", "target": "nowhere:f"}), "cannot load target"),
        (supplier(cost={"kind": "python", "target": lambda x: -x}), "'s4': marginal cost falls"),
        ({"suppliers": supplier()["suppliers"] * 2}, "duplicate name 's4'"),
        ({"revenue": {"kind": "power", "scale": 1, "exponent": 2}}, "not concave"),
        ({"revenue": small_market()["revenue"] | {"weights": {"s44": 1}}}, "'s44' is not one of"),
        ({"format_version": 2}, "format_version 1 only"),
    ],
)
def test_a_bad_market_names_its_field(changes, message):
    with pytest.raises(InputError, match=message):
        clear(small_market(**changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,probability\n1,0.5\n2,0.4\n", "must sum to 1, not 0.9"),
        ("a,probability\n1,1.5\n2,-0.5\n", "row 3: probability is negative"),
        ("a,probability\n1,0.5\n1,0.5\n", "row 3: this profile of types is listed twice"),
        ("a,b\n1,2\n", "no column 'probability'"),
        ("probability\n1\n", "a column for each consumer"),
        (
            ",".join("abcdefghijklmnopqrst")
            + ",probability\n"
            + "1," * 20
            + ".5\n"
            + "2," * 20
            + ".5",
            "too large",
        ),
    ],
)
def test_a_bad_prior_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_prior(TableFile("prior.csv", text.encode()))


def test_a_column_of_remarks_is_no_consumer():
    assert read_prior(TableFile("p.csv", b"a,note,probability\n1,low,50%\n2,,50%\n")).names == ["a"]


def test_a_comment_may_be_in_any_code_page(tmp_path):
    (file := tmp_path / "m.toml").write_bytes(
        "# Рынок".encode("cp1251") + TEXT[TEXT.index("\n") :].encode()
    )
    assert clear(file) == clear(paper_market())

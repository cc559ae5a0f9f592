import pytest

from pvcg import clear
from pvcg.auction.exact import clear_market
from pvcg.auction.market import load_market
from pvcg.auction.view import AuctionView
from pvcg.web.report import render_report
from tests.support.markets import blocks, demand, small_market
from tests.support.pages import signed_in
from tests.support.tools import MARKETS

FORM = {
    "supplier": ["s4", "s5"],
    "kind": "log",
    "scale": "90",
    "offset": "3",
    "weights": "s4 = 2",
    "key": "k",
    "action": "start",
}


@pytest.fixture
def send(local):
    return signed_in(local)


def test_a_form_sent_twice_starts_one_auction(local, send):
    (place,) = {send("/auctions/new", FORM).headers["location"] for _ in range(2)}
    key = local.finish(place.rpartition("/")[2])["id"]
    assert local.get(f"auctions/{key}/curves")["weights"] == [2, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": "1,500"}, "scale: 1,500 could be 1.5 or 1500"),
        ({"scale": "5 EUR"}, "scale: must be a number"),
        ({"closes_at": "2001-01-01T00:00"}, "closes_at: must lie in the future"),
        ({"scale": "nan"}, "must be a finite number"),
        ({"supplier": []}, "choose at least one"),
        ({"kind": "table"}, "demand: choose a file"),
        ({"kind": "python"}, "is not one of"),
        ({"fees": "s4 25"}, "fees: write each on a line of its own"),
        ({"fees": "s4 = 1\ns4 = 2"}, "is given twice"),
        ({"fees": "s6 = 1"}, "is not one of the suppliers"),
        ({"seed": "1.5"}, "seed: must be a whole number"),
    ],
)
def test_a_bad_form_names_its_field_and_keeps_what_was_typed(send, changes, message):
    reply = send("/auctions/new", FORM | changes)
    assert reply.status_code == 422 and message in reply.text and "s4 = 2" in reply.text


def test_fees_go_from_the_form_to_every_page(local, send):
    form = FORM | {"weights": "s5 = 0", "fees": "s4 = 12.5\r\n\r\ns5=7"}
    place = send("/auctions/new", form).headers["location"]
    key = local.finish(place.rpartition("/")[2])["id"]
    assert "s4 12.50 USD, s5 7.00 USD" in local.http.get(place).text
    page = local.http.get(f"{place}/settlement").text
    assert "and a fee of 12.50 USD" in page and "7.00 USD<small>its fee" in page
    send(f"{place}/deliveries", {"action": "in_full"})
    assert "19.50 USD in fees" in send(f"{place}/deliveries", {"action": "settle"}).text
    local.settle_in_full(key)
    local.http.post("/sign-in", data={"token": local.credentials["s5"]})
    page = local.http.get(f"/statements/{key}").text
    assert "<dt>Fee</dt><dd>7.00" in page and "12.50" not in page


def test_uploaded_tables_clear_as_on_the_command_line(send):
    files = {
        name: (f"{name}.csv", (MARKETS / f"{name}.csv").read_bytes())
        for name in ("offers", "demand")
    }
    reply = send("/clear", {"action": "download"}, **files)
    assert f"{clear(MARKETS / 'power.toml').total_payment:,.2f}" in reply.text
    assert "attachment" in reply.headers["content-disposition"]
    files["offers"] = "<i>.csv", b"supplier,quantity,marginal_cost\na,1,x\n"
    assert "&lt;i&gt;.csv, row 2" in send("/clear", {}, **files).text


@pytest.mark.parametrize(
    "changes",
    [
        {"revenue": demand([5], [0])},
        {"suppliers": [blocks("a", [0], [1])]},
        {"suppliers": [blocks("a", [2], [-3])]},
        {"suppliers": [blocks("a", [2], [3])], "revenue": demand([5], [9]) | {"weights": {"a": 0}}},
    ],
)
def test_a_report_is_drawn_for_the_edge_cases(changes):
    market = load_market(small_market(**changes))
    assert render_report(AuctionView.of_clearing(market, *clear_market(market))).count("<img") >= 3

"""The tables' flags, as choices on the dashboard and in a supplier's bid."""

import pytest

from pvcg.web.choices import CHOICES
from pvcg_shared.tables.remedies import advice_in, either, give
from tests.cli.test_price_meanings import CASES
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import close, enrol, later, table, wheat
from tests.support.tools import figures

SIGN = {"negative_where_heading": "DIRECTION", "negative_where_value": "SELLER_PAYS"}
SIDES = {"sellers": "each_row", "demand_where_heading": "Tipo", "demand_where_value": "C"}


@pytest.mark.parametrize(
    ("name", "form", "payment"),
    [
        ("who pays whom", {"buy": 10, "max_price": 500, "column_supplier": "BID"} | SIGN, "200.00"),
        ("no names, and both sides", SIDES, "11,100.00"),
        ("indivisible bids", {"buy": 50, "max_price": 100, "award": "all_or_nothing"}, "875.00"),
        ("bidders across", {"max_price": 9000, "award": "one_contract"}, "5,900.00"),
        ("a row of units and a trailer", {"buy": 15, "max_price": 100, "each": "Hour"}, "490.00"),
    ],
)
def test_the_clearing_page_has_a_choice_for_each_flag(local, name, form, payment):
    content = CASES[name].table.replace(" / ", "\n").encode()
    reply = signed_in(local)("/clear", form, offers=("t.csv", content))
    assert reply.status_code == 200 and payment in words(reply)


def test_a_price_list_is_bid_as_it_is_meant_and_stays_out_of_the_log(local, caplog):
    own = enrol(local, "ab")
    key = local.post("auctions", wheat("ab", closes_at=later()))["id"]
    local.call("PUT", f"tenders/{key}/bid", table([20], [33]), headers=own["b"])
    send = signed_in(local, own["a"]["Authorization"].removeprefix("Bearer "))
    form = {"table": "From,Price\n0,40\n15,31.25"}
    refused = send(f"/tenders/{key}/preview", form)
    assert "costs 468.75: choose “Holds for all the units bought”" in words(refused)
    draft = send(f"/tenders/{key}/preview", form | {"falling": "all_units"})
    assert "no limit" in words(draft) and "For example, buying 15 costs 468.75" in words(draft)
    assert send(f"/tenders/{key}", fields(draft)).status_code == 303
    result = close(local, key)["result"]
    assert figures(result, "cost")["a"] == 625 and figures(result, "payment")["a"] == 660
    assert "as where each price starts" in caplog.text and "468" not in caplog.text


def test_advice_names_a_pages_choices_and_keeps_a_users_text():
    remedies = [give(where={"Lot no": "a b"}), give(column={"size": "It's MW"}, all_units=True)]
    with advice_in(CHOICES):
        advice = either(remedies)
    assert advice == (
        'choose “Keep only rows in which”: Lot no, with the value a b or "It\'s MW" as Amount, '
        "with “Each block's own size” and “Holds for all the units bought”"
    )

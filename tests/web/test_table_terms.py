"""The pages have a field for each remedy, and warn only of columns that could matter."""

from tests.support.pages import signed_in, words
from tests.support.tenders import enrol, later, wheat

BUY = {"buy": 10, "max_price": 50}


def test_a_refusal_names_the_fields_that_settle_it(local):
    send = signed_in(local)
    offers = "t.csv", b"Supplier,Qty,Price,Freight\nAsh,10,1,90\nBox,10,5,0\nAvis Budget,10,2,0"
    assert "choose “Do not count”: Avis Budget" in words(send("/clear", BUY, offers=offers))
    form = BUY | {"skip": "Avis Budget\r\n"}
    assert "“Apply the column”: Freight, as “a charge for" in words(
        send("/clear", form, offers=offers)
    )
    form |= {"apply_heading": "Freight", "apply_effect": "per_order"}
    reply = send("/clear", form, offers=offers)
    assert reply.status_code == 200 and "100.00" in words(reply)


def test_one_bad_market_is_shown_beside_the_others(local):
    offers = "t.csv", b"Part,Supplier,Qty,Price\nP1,Ash,10,1\nP1,Box,10,7\nP2,Ash,10,soon"
    page = words(signed_in(local)("/clear", BUY | {"each": "Part"}, offers=offers))
    assert "70.00" in page and "Part P2 was not cleared" in page and "'soon'" in page


def test_a_bid_is_warned_only_of_a_column_that_could_matter(local, caplog):
    own = enrol(local, "ab")
    key = local.post("auctions", wheat("ab", closes_at=later()))["id"]
    send = signed_in(local, own["a"]["Authorization"].removeprefix("Bearer "))

    def preview(table):
        return words(send(f"/tenders/{key}/preview", {"table": table}))

    assert "could matter" not in preview("quantity,price,Description\n8,10,Milling wheat")
    assert "could matter. the table: 'Stock'" in preview("quantity,price,Stock\n8,10,5")
    assert (
        "was 417" in preview("quantity,price\n8,10*\n* It was 417") and "was 417" not in caplog.text
    )

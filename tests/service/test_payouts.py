import csv
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from pvcg.storage import tables
from pvcg_shared.errors import StorageError
from tests.support.coordinators import LocalCoordinator
from tests.support.pages import fields, signed_in, words
from tests.support.tenders import enrol, later, table, wheat

PAYOUT = {"party": "=a", "currency": "eur", "amount": "250.5", "reference": "bank 1"}


def awarded(local):
    """=a sells 20 t for 600, and b is owed only a fee."""
    for headers, cost in zip(enrol(local, ["=a", "b"]).values(), (10, 30), strict=True):
        local.call("PUT", "offer", table([20], [cost]), headers=headers)
    return local.auction(wheat(["=a", "b"], fees={"b": 5}))["id"]


def test_a_payout_counts_once_and_stays_out_of_the_ledger(database_url):
    with LocalCoordinator(database_url) as local:
        local.settle_in_full(awarded(local))
        local.settle_in_full(
            local.auction(wheat(["=a", "b"], currency="JPY", currency_decimals=0))["id"]
        )
        ledger = local.get("ledger")
        with ThreadPoolExecutor(4) as pool:
            first, *others = pool.map(lambda _: local.post("payouts", PAYOUT), range(4))
        assert others == [first] * 3 and local.get("ledger") == ledger
        local.post("payouts", PAYOUT | {"amount": 251}, status=409)
        local.post("payouts", PAYOUT | {"party": "b", "amount": 5})
        assert [list(each.values()) for each in local.get("balances")["items"]] == [
            ["=a", "EUR", "600.00", "250.50", "349.50"],
            ["=a", "JPY", "600", "0", "600"],
            ["b", "EUR", "5.00", "5.00", "0.00"],
        ]
        due = local.get("balances.csv").splitlines()[1:]
        assert len(due) == 2 and due[0] == """"'=a","EUR","600.00","250.50","349.50\""""
        for change in (tables.payouts.update().values(amount="0"), tables.payouts.delete()):
            refused = pytest.raises((StorageError, sa.exc.DBAPIError), match="append-only")
            with refused, local.resources.database.write() as connection:
                connection.execute(change)


def test_a_mistaken_payout_is_refused(local):
    local.settle_in_full(awarded(local))
    amounts = [{"amount": amount} for amount in ("1,5", 0, "0.001", "NaN")]
    for mistake in (*amounts, {"party": "nobody"}, {"currency": "USD"}, {"reference": " "}):
        local.post("payouts", PAYOUT | mistake, status=422)
    assert local.get("payouts")["items"] == []


def test_a_fee_alone_is_an_unsettled_award(local):
    key = awarded(local)
    assert local.get("suppliers/b")["unsettled_awards"] == 1
    local.settle_in_full(key)
    assert local.get("suppliers/b")["unsettled_awards"] == 0


def test_a_correction_can_be_seen_before_it_is_made(local):
    route, body = (
        f"auctions/{(key := awarded(local))}/corrections",
        {"deliveries": {"=a": 3}, "reason": "wet"},
    )
    local.post(f"{route}/preview", body, status=409)
    before = local.settle_in_full(key)
    [shown] = local.post(f"{route}/preview", body)["entries"]
    assert local.get(f"auctions/{key}/settlement") == before
    assert shown["amount"] == local.post(route, body)["entries"][-1]["amount"] == "-600.00"


def test_a_name_that_is_registered_again_is_another_account(database_url):
    with LocalCoordinator(database_url) as local:
        firms = []
        for price in (40, 50):
            firms.append(enrol(local, ["farm"])["farm"])
            local.call("PUT", "offer", table([20], [1]), headers=firms[-1])
            if len(firms) == 2:  # the earlier firm's money must not go out under the bare name
                assert '"farm",' not in local.get("balances.csv")
            local.settle_in_full(local.auction(wheat(["farm"], max_price=price))["id"])
            if len(firms) == 1:
                local.call("DELETE", "suppliers/farm")
        new, old = csv.DictReader(local.get("balances.csv").lstrip("\ufeff").splitlines())
        assert (new["party"], new["balance"], old["balance"]) == ("farm", "1000.00", "800.00")
        local.post("payouts", PAYOUT | {"party": old["party"], "amount": "800"})
        local.post("payouts", PAYOUT | {"party": "farm", "amount": "800"}, status=409)
        seen = [local.get("account", headers=headers) for headers in firms]
        assert [each["balances"][0]["balance"] for each in seen] == ["0.00", "1000.00"]
        assert [len(each["payouts"]) for each in seen] == [1, 0]
        signed_in(local)
        page = words(local.http.get("/ledger", params={"party": old["party"]}))
        assert "800.00 EUR" in page and "1,000.00" not in page


def test_the_dashboard_asks_before_an_overpayment_and_keeps_every_digit(local):
    local.settle_in_full(awarded(local))
    send = signed_in(local)
    form = {"currency": "EUR", "amount": "1.234.567.890.123.456.789,01", "reference": "r"}
    assert 'id="overpaying"' in send("/payouts?party=b", form).text
    assert local.get("payouts")["items"] == []
    send("/payouts?party=b", form | {"confirmed": "yes"})
    assert local.get("payouts")["items"][0]["amount"] == "1234567890123456789.01"
    local.post("payouts", PAYOUT | {"amount": 12345678901234567.89}, status=422)


def test_decimals_follow_the_currency_in_the_dashboard_and_are_remarked_on_elsewhere(local):
    terms = wheat(enrol(local, "a"), currency="JPY", closes_at=later())
    assert (
        local.post("auctions/check", terms)["remarks"] and local.post("auctions", terms)["remarks"]
    )
    assert not local.post("auctions", terms | {"currency_decimals": 0})["remarks"]
    send = signed_in(local)
    form = fields(local.http.get("/auctions/new")) | {"supplier": "a", "action": "start"}
    form |= {"buy": "20", "max_price": "50", "closes_at": later()}
    for currency, decimals in (("jpy", 0), ("KWD", 3), ("POINTS", 2)):
        started = send("/auctions/new", form | {"currency": currency}).headers["location"]
        assert local.get(started[1:])["currency_decimals"] == decimals


def test_the_rest_of_a_short_delivery_can_be_tendered(local):
    key, send = awarded(local), signed_in(local)
    assert send(f"/auctions/{key}/rest", {}).status_code == 409
    local.post(f"auctions/{key}/deliveries", {"deliveries": {"=a": 17.3}})
    form = fields(send(f"/auctions/{key}/rest", {}))
    assert (form["buy"], form["max_price"], form.get("fees")) == (["2.7"], ["50"], None)

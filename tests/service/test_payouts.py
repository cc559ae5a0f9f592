from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from pvcg.storage import tables
from pvcg_shared.errors import StorageError
from tests.support.coordinators import LocalCoordinator
from tests.support.tenders import enrol, table, wheat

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

"""The flags of `pvcg clear` that bound what is paid, and say what is owned."""

import pytest

from pvcg_shared.errors import InputError
from tests.support.bid_files import awards, cleared, write

TABLES = "o.csv --demand d.csv"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("o.csv", "supplier,size,price / Ash,10,1 / Box,4,2")
    write("d.csv", "size,marginal_value / 10,50")


def test_a_highest_price_beside_a_demand_caps_the_payments():
    assert awards(cleared(f"{TABLES} --effort 2")) == {"Ash": (10, 308)}
    assert awards(cleared(f"{TABLES} --max-price 5")) == {"Ash": (10, 38)}


def test_a_budget_limits_the_purchase():
    found = awards(cleared(f"{TABLES} --max-price 5 --budget 20"))
    assert found == {"Ash": pytest.approx((4, 8), abs=0.01)}  # it leaves room for rounding


def test_owned_units_count_towards_the_demand():
    assert awards(cleared(f"{TABLES} --owned Box=7")) == {"Ash": (3, 6)}
    with pytest.raises(InputError, match="NAME=QUANTITY"):
        cleared(f"{TABLES} --owned 7")

"""A DataFrame reads as the same table would from a file."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import pvcg

OFFERS = pd.DataFrame(
    {
        "supplier": ["mill", "mill", "farm", "quarry"],
        "size": [20, 20, 30, 25],
        "marginal_cost": [4.1, 7.5, 6.125, 9.0],
    }
)
DEMAND = pd.DataFrame({"size": [40, 20], "marginal_value": [12.0, 7.0]})
BUY = {"buy": 50, "max_price": 20}
SHAPES = {
    "named index": OFFERS.set_index("supplier"),
    "index and column": OFFERS.set_index("supplier", drop=False),
    "two levels": OFFERS.set_index(["supplier", "size"]),
    "filtered": OFFERS.set_axis([7, 3, 3, 90]),
    "categories": OFFERS.astype("category"),
    "nullable": OFFERS.convert_dtypes().assign(fixed_cost=pd.array([None] * 4, "Int64")),
    "float32": OFFERS.astype({"marginal_cost": "float32", "size": "uint8"}),
    "decimals": OFFERS.assign(marginal_cost=[*map(Decimal, ["4.100", "7.5", "6.125", "9"])]),
    "text": OFFERS.astype(str),
    "empty row": OFFERS.reindex([0, 1, 99, 2, 3]),
    "grouped headings": OFFERS.set_axis(
        pd.MultiIndex.from_tuples([("supplier", ""), ("size", ""), ("marginal", "cost")]), axis=1
    ),
}


def awards(result):
    return [(row.name, row.quantity, row.payment) for row in result.suppliers]


def test_frames_give_the_result_notes_and_warnings_of_their_files(tmp_path):
    offers, files = OFFERS.assign(start_cost=40), [tmp_path / "o.csv", tmp_path / "d.csv"]
    for frame, file in zip((offers, DEMAND), files, strict=True):
        frame.to_csv(file, index=False)
    read = pvcg.clear(
        {"offers": str(files[0]), "revenue": {"kind": "table", "file": str(files[1])}}
    )
    expected = read.model_dump_json().replace(str(files[0]), "offers (DataFrame)")
    expected = expected.replace(str(files[1]), "revenue (DataFrame)")
    assert "columns_ignored" in expected and read.notes
    assert pvcg.clear({"offers": offers, "revenue": DEMAND}).model_dump_json() == expected
    assert pvcg.clear(offers, revenue=DEMAND).model_dump_json() == expected


@pytest.mark.parametrize("shape", SHAPES)
def test_types_and_indexes_change_nothing(shape):
    frame = SHAPES[shape].copy()
    result = pvcg.clear(frame, **BUY)
    assert awards(result) == awards(pvcg.clear(OFFERS, **BUY))
    assert not result.warnings
    assert frame.equals(SHAPES[shape])


def test_no_digit_is_lost():
    price, names = 0.1 + 0.2, [2**62 + 1, 2**62 + 2]
    frame = pd.DataFrame({"supplier": names, "size": 1, "marginal_cost": [price, 1.0]})
    first, second = pvcg.clear(frame, buy=1, max_price=2).suppliers
    assert [first.name, second.name] == list(map(str, names))
    assert first.cost == price


def test_rows_are_picked_by_dates_and_truth_values():
    days = pd.to_datetime(["2026-03-01", "2026-03-02", "2026-03-01", None])
    frame = OFFERS.assign(day=days, firm=np.array([True, True, True, False]))
    result = pvcg.clear(frame, where={"day": "2026-03-01", "firm": True}, **BUY)
    assert awards(result) == awards(pvcg.clear(OFFERS.iloc[[0, 2]], **BUY))


def test_names_in_an_index_with_no_name_are_offered_as_a_column():
    frame = OFFERS.set_index("supplier").rename_axis(None)
    with pytest.raises(pvcg.InputError, match="its headings are 'index'"):
        pvcg.clear(frame, **BUY)
    result = pvcg.clear(frame, column={"supplier": "index"}, **BUY)
    assert awards(result) == awards(pvcg.clear(OFFERS, **BUY))


def test_every_call_and_every_place_of_a_table_takes_a_frame():
    own = [
        {"name": name, "cost": rows.drop(columns="supplier")}
        for name, rows in OFFERS.groupby("supplier", sort=False)
    ]
    exact = pvcg.clear(OFFERS, revenue=DEMAND)
    for revenue in ({"kind": "table", "file": DEMAND}, {"kind": "sum", "parts": [DEMAND]}):
        result = pvcg.clear({"suppliers": own, "revenue": revenue})
        assert result.total_payment == pytest.approx(exact.total_payment)
    without = pvcg.optimum_without(OFFERS, "farm", **BUY)
    assert without == pytest.approx({"mill": 40, "farm": 0, "quarry": 10})
    simulated = pvcg.simulate(OFFERS, revenue=DEMAND, seed=0)
    assert simulated.total_payment == pytest.approx(exact.total_payment, rel=0.02)
    assert simulated.notes == exact.notes


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (OFFERS.assign(marginal_cost=[1, 2, np.nan, 3]), "row 2: marginal_cost is empty"),
        (OFFERS.assign(marginal_cost=[np.inf, 2, 3, 4]), "row 0: marginal_cost 'inf' is not"),
        (OFFERS.assign(supplier=["a", None, "b", "c"]), "row 1: supplier is empty"),
        (OFFERS.assign(size=True), "'True' is not a usable number"),
        (OFFERS.assign(size=pd.Timedelta(1)), "is not a usable number"),
        (OFFERS.iloc[:0], "has no rows"),
        (pd.DataFrame(), "it is empty"),
        (OFFERS.iloc[:, [0, 1, 2, 2]], r"\(DataFrame\): two columns are headed"),
        ({"suppliers": OFFERS}, "give the suppliers' table as offers"),
        (OFFERS["size"], "not a Series"),
    ],
)
def test_a_bad_frame_is_refused_with_its_cause(market, message):
    with pytest.raises(pvcg.InputError, match=message):
        pvcg.clear(market, **BUY)

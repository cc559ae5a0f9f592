"""An honest supplier's rows arrive whole and unchanged, whatever their form."""

from collections import namedtuple
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import pvcg
from pvcg_supplier import SealedRows, seal

COUNT = 12
IDS = np.arange(COUNT)
X = np.random.default_rng(0).normal(size=(COUNT, 3))
Pair = namedtuple("Pair", "X y")
TIMES = pd.date_range("2026-03-28", periods=COUNT, freq="7h")
FRAME = pd.DataFrame(
    {
        "number": [np.nan, *X[1:, 0]],
        "text": [None, *(f"é{each}" for each in IDS[1:])],
        "string": pd.array([None, *"abcdefghijk"], "string"),
        "kind": pd.Categorical([None, *"abababababa"], ["z", "b", "a"], ordered=True),
        "maybe": pd.array([None, *IDS[1:]], "Int32"),
        "flag": pd.array([None, *(IDS[1:] > 5)], "boolean"),
        "time": TIMES,
        "local": TIMES.tz_localize("UTC").tz_convert("Europe/Paris"),
        7: [[1, 2], {"a": 1}, *range(COUNT - 2)],
    }
)
FORMS = {
    "matrix": X,
    "by columns": np.asfortranarray(X),
    "strided": X[::-1, ::2],
    "images": (X[:, :, None] * np.ones(4)).astype("f2"),
    "trailing zeros": np.eye(COUNT, dtype="u1"),
    "booleans": X > 0,
    "words": np.array([f"ü{each}" for each in IDS]),
    "dates": TIMES.to_numpy(),
    "objects": np.array([[each, f"{each}", None] for each in range(COUNT)], object),
    "ragged": np.array([np.arange(each) for each in IDS], object),
    "records": np.array([(i, (i, -i)) for i in IDS], np.dtype([("a", "u1"), ("b", "f8", 2)], True)),
    "nested": (X, (IDS.astype("i2"), list("abcdefghijkl"))),
    "named": Pair(X, IDS),
    "dict": {"X": X, "y": IDS},
    "texts": ["", "a\0", "\ud800", *map(str, range(COUNT - 3))],
    "bytes": [bytes(each) for each in range(COUNT)],
    "list of arrays": list(X),
    "list of pairs": list(zip(X, IDS, strict=True)),
    "mixed list": [
        *(None, True, 10**30, float("inf"), b"\xff", (1, [2]), {"tuple": 1, 2: None}),
        *(date(2026, 1, 2), datetime(2026, 1, 2, tzinfo=UTC), Decimal("1.10"), np.float32(0.1), ""),
    ],
    "sparse matrix": sparse.csr_matrix(np.where(X > 0, X, 0)),
    "sparse array": sparse.csr_array(np.diag(IDS)),
    "series": pd.Series(X[:, 0], name="height"),
    "frame": FRAME,
    "frame with one heading twice": pd.DataFrame(X, columns=["a", "a", "b"]),
    "frame without headings": pd.DataFrame(X),
}


def assert_same(found, rows, order):
    if isinstance(rows, tuple):
        assert getattr(found, "_fields", None) == getattr(rows, "_fields", None)
        for pair in zip(found, rows, strict=True):
            assert_same(*pair, order)
        return
    assert type(found) is type(rows)
    if isinstance(rows, dict):
        assert list(found) == list(rows)
        assert_same(tuple(found.values()), tuple(rows.values()), order)
    elif isinstance(rows, list):
        assert repr(found) == repr([rows[place] for place in order])
    elif isinstance(rows, pd.DataFrame):
        pd.testing.assert_frame_equal(found, rows.iloc[order].reset_index(drop=True))
    elif isinstance(rows, pd.Series):
        pd.testing.assert_series_equal(found, rows.iloc[order].reset_index(drop=True))
    elif sparse.issparse(rows):
        assert found.indices.dtype == np.int32
        assert_same(found.toarray(), rows.toarray(), order)
    else:
        assert found.shape == rows[order].shape and found.flags.writeable
        assert (
            found.dtype.names == rows.dtype.names if rows.dtype.names else found.dtype == rows.dtype
        )
        assert repr(found.tolist()) == repr(rows[order].tolist())


@pytest.mark.parametrize("name", FORMS)
def test_rows_come_back_in_the_form_that_was_sealed(name, tmp_path):
    sealed = SealedRows.load(seal((FORMS[name], IDS)).save(tmp_path / "rows"))
    sampler = pvcg.Sampler({"a": sealed.commitment})
    for count in (1, COUNT - 1):
        accepted = sampler.accept("a", sealed.open(sampler.ask("a", count)))
        assert accepted.count == count
        assert_same(accepted.rows[0], FORMS[name], accepted.rows[1])


@pytest.mark.parametrize(
    "name", [name for name in FORMS if not isinstance(FORMS[name], tuple | dict)]
)
def test_repeats_are_dropped_in_every_form(name):
    distinct = seal(FORMS[name]).count
    sealed = seal(pvcg.from_pilots({"a": FORMS[name]}, {"a": 3 * COUNT})["a"])
    assert (sealed.count, sealed.dropped) == (distinct, 3 * COUNT - distinct)
    sampler = pvcg.Sampler({"a": sealed.commitment})
    assert sampler.accept("a", sealed.open(sampler.ask("a", distinct))).count == distinct


ODD_VALUES = [np.array(1.5), np.array("a"), np.array(b"a"), np.array(True), np.int8(3), TIMES[0]]
ODD_VALUES += [
    np.nan,
    -0.0,
    pd.NA,
    pd.NaT,
    np.empty((0, 2)),
    np.ones(1),
    [[1]],
    (),
    {},
    "\ud83d\ude00",
]
ODD_COLUMNS = [pd.Series([np.ones(size) * each for each in IDS]) for size in (1, 2)] + [
    pd.Series([(each, each) for each in range(COUNT)], name=("a", 1)),
    pd.Series(TIMES).astype("category"),
    pd.Series(TIMES - TIMES[0]),
    pd.Series(TIMES.tz_localize("+02:00")),
    pd.Series(TIMES.date),
    pd.Series([None, *X[1:, 0]], dtype="Float32"),
    pd.Series([None, 2**64 - 1], dtype="UInt64"),
    pd.Series([b"a", b"b"]),
]


@pytest.mark.parametrize(
    "rows",
    [ODD_VALUES, pd.Series(ODD_VALUES), *ODD_COLUMNS, *(each.to_frame() for each in ODD_COLUMNS)],
)
def test_no_row_that_could_be_sealed_is_refused_even_alone(rows):
    sealed = seal(rows)
    sampler = pvcg.Sampler({"a": sealed.commitment})
    for _ in range(sealed.count):
        assert len(sampler.accept("a", sealed.open(sampler.ask("a", 1))).rows) == 1


def test_seal_says_how_many_it_dropped_and_that_it_leaves_the_index_out(caplog):
    sealed = seal(pd.DataFrame({"x": [1, 2, 1, 1]}, index=pd.Index(list("abcd"), name="id")))
    assert (sealed.count, sealed.dropped) == (2, 2)
    assert "2 of 4" in caplog.text and "reset_index" in caplog.text


def test_changing_the_array_later_changes_nothing():
    rows = IDS.astype(">i4")
    sealed = seal(rows), seal(own := IDS.copy())
    rows[:] = own[:] = 0
    for each in sealed:
        sampler = pvcg.Sampler({"a": each.commitment})
        assert sorted(sampler.accept("a", each.open(sampler.ask("a", COUNT))).rows) == list(IDS)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "no rows"),
        ((), "no rows"),
        (np.empty((0, 3)), "no rows"),
        (pd.DataFrame(), "no rows"),
        (np.empty((3, 0)), "hold nothing"),
        ((X, IDS[1:]), "one has 11 and one 12"),
        ("rows.csv", "'str'"),
        (iter(X), "iterator"),
        (np.float64(1), "float64"),
        ([print], "builtin_function"),
        ({1: X}, "keys"),
        (np.ma.masked_less(X, 0), "masked"),
        (pd.DataFrame({"month": TIMES.to_period("M")}), "'month'"),
    ],
)
def test_what_cannot_be_sealed_is_named(rows, cause):
    with pytest.raises(pvcg.InputError, match=cause):
        seal(rows)

"""One remedy, in the words of each surface."""

import ast
import tomllib

import pandas as pd
import pytest

import pvcg
from pvcg_shared.errors import InputError
from pvcg_shared.tables.remedies import FILE_KEYS, FLAGS, advice_in, give

BOLTS = pd.DataFrame({"Supplier": [*"aab"], "Quantity": [1, 100, 1], "Unit Price": [2.0, 1.0, 1.5]})
REMEDY = give(where={"Lot no": "it's"}, ignore=["A", "B c"], all_units=True)


def test_a_python_caller_is_told_keywords_that_it_can_type():
    with pytest.raises(InputError) as caught:
        pvcg.clear(BOLTS, buy=100, max_price=3)
    message, remedy = str(caught.value), caught.value.remedies[0]
    assert "--" not in message
    call = ast.parse(f"f({message.splitlines()[1].partition(': give ')[2]})").body[0].value
    keywords = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    assert keywords == remedy.settings == {"column": {"from": "Quantity"}, "all_units": True}
    assert pvcg.clear(BOLTS, buy=100, max_price=3, **keywords).total_payment == 150


def test_nor_do_a_python_callers_notes_and_warnings_name_a_flag():
    offers = pd.DataFrame({"Supplier": [*"ab"], "Qty": 5, "Price": ["$1", "$2"], "Ramp": [3, 4]})
    result = pvcg.clear(offers, buy=5, max_price=3)
    assert [each.code for each in result.warnings] == ["columns_ignored"]
    assert "--" not in " ".join([*result.notes, result.warnings[0].message])


def test_flags_are_quoted_for_a_shell():
    with advice_in(FLAGS):
        assert str(REMEDY) == (
            "give --where 'Lot no=it'\"'\"'s' --ignore A --ignore 'B c' --all-units"
        )


def test_a_files_keys_are_valid_toml():
    with advice_in(FILE_KEYS):
        keys = str(REMEDY).removeprefix("set ").replace(" and ", "\n")
    assert tomllib.loads(keys) == REMEDY.settings

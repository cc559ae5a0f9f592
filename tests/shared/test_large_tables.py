"""A table's head, and the rows that a filter picks from the rest."""

import csv
import io
import random
import tracemalloc

import pytest

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells import text
from pvcg_shared.tables.cells.files import TableFile, as_text
from pvcg_shared.tables.cells.sheets import alike, read_head
from pvcg_shared.tables.cells.text import decode
from pvcg_shared.tables.remarks import collected_remarks

HEADER = "supplier,period,type,price\n"


def head_of(content, **keys):
    content = content if isinstance(content, bytes) else content.encode()
    return read_head(TableFile("offers.csv", content, **keys), lambda row: "price" in row, 1)


def untidy_table(draw):
    def offer():
        name = draw.choice(["a", "Café", "b, c", "two\nlines", "", "1"])
        period = draw.choice(["1", "1.0", " 1 ", '="1"', "11", "2", ""])
        return [name, period, draw.choice(["Energy", "ENERGY", "Raise", ""]), draw.choice("1x")]

    odd = [[], ["", "", "", ""], ["# a remark"], ["Section"], ["", "", "Lone"], ["T", "4 lines"]]
    odd += [HEADER.strip().split(","), ["a", "1", "Energy", "5", "", ""]]
    rows = [offer() if draw.random() < 0.6 else draw.choice(odd) for _ in range(200)]
    written = io.StringIO()
    quoting = draw.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(written, quoting=quoting).writerows(rows)
    return (HEADER + written.getvalue()).encode(draw.choice(["utf-8-sig", "cp1252", "utf-16"]))


@pytest.mark.parametrize("seed", range(12))
def test_a_filter_picks_what_it_would_from_the_whole_table(seed):
    draw = random.Random(seed)
    content = untidy_table(draw)
    wanted = dict(draw.sample([(0, ["a", ""]), (1, ["1"]), (2, ["energy"])], seed % 3 + 1))
    with collected_remarks() as said_of_all:
        whole = head_of(content).read().sheet
    with collected_remarks() as said:
        picked, rows_in_all = head_of(content).read(wanted)
    passing = [
        index
        for index, row in enumerate(whole.cells)
        if all(alike(as_text(row[place])) in values for place, values in wanted.items())
    ]
    assert passing
    assert (picked.rows, picked.cells) == (whole.keep(passing).rows, whole.keep(passing).cells)
    assert (rows_in_all, said) == (len(whole.rows), said_of_all)
    assert head_of(content).values(2) == list(dict.fromkeys(whole.text(2)))


def test_rows_that_are_no_offers_are_handed_up_with_their_numbers():
    title = "Offers,of,May,by,period\n\n"
    rows = ',,,EUR\n"a\nb",1,Energy,5,,\nNorth,coast,hills,and,isles\n"T","4 lines"\n'
    head = head_of(title + HEADER + rows)
    sheet = head.read().sheet
    assert head.above == [["Offers", "of", "May", "by", "period"]]
    assert sheet.headings == head.top.headings == ["supplier", "period", "type", "price"]
    assert dict(zip(sheet.rows, sheet.cells, strict=True)) == {
        4: ["", "", "", "EUR"],
        6: ["a\nb", "1", "Energy", "5"],
        7: ["North", "coast", "hills", "and, isles"],
        8: ["T", "4 lines", "", ""],
    }


def test_a_bad_row_stops_a_filter_only_if_it_may_be_wanted():
    head = head_of(HEADER + "a,1,Energy,5\nb,#N/A,Raise,6\nSmith, Jones,2,Lower,7\n")
    assert head.read({1: ["1"], 2: ["Energy"]}).sheet.rows == [2]
    with pytest.raises(InputError, match="row 3: period holds the spreadsheet error"):
        head.read({1: ["1"]})
    with pytest.raises(InputError, match="row 4: more cells than headings"):
        head.read({1: ["2"], 2: ["Lower"]})


def test_the_limit_is_on_the_rows_that_are_kept():
    head = head_of(HEADER + "".join(f"a,{period},Energy,5\n" for period in range(99)), max_rows=2)
    sheet, rows_in_all = head.read({1: ["7", "98"]})
    assert (sheet.rows, rows_in_all) == ([9, 100], 99)
    with pytest.raises(InputError, match="at most 2 rows"):
        head.read({1: ["7", "8", "9"]})


def test_a_line_without_end_is_refused():
    head = head_of(HEADER + "a,1,Energy,5\n" + "," * 20_000_000)
    with pytest.raises(InputError, match="a line has more than"):
        head.read()


@pytest.mark.slow
def test_a_filter_holds_neither_the_text_nor_the_dropped_rows():
    content = (HEADER + f"{'€' * 300},2,Energy,5\n" * 20_000 + "a,1,Energy,5\n").encode()
    tracemalloc.start()
    try:
        rows = head_of(content).read({1: ["1"]}).sheet.rows
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == [20_002]
    assert peak < len(content) / 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("piece", [1, 2, 3, 7])
def test_a_text_is_the_same_wherever_it_is_cut(monkeypatch, piece, encoding):
    monkeypatch.setattr(text, "_PIECE", piece)
    content = "Café\r\n\r\n5 €\r\r\nb\rc\n\nd\x1a\x00\x00".encode(encoding)
    assert decode(content, "a.csv") == "Café\n\n5 €\nb\nc\n\nd"
    with pytest.raises(InputError, match="not a text file"):
        decode("some words\x00\x00\x00 and more".encode(encoding), "a.csv")

"""Workbooks as programs write them: their cells, their formulas, their sheets and their faults."""

import io
import random
import re
import shlex
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
import xlsxwriter
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile, to_cell
from pvcg_shared.tables.cells.sheets import read_head, read_sheet
from pvcg_shared.tables.remarks import collected_remarks
from tests.support.tables import offers, workbook

HEADER = ["supplier", "quantity", "marginal_cost"]
ROWS = [HEADER, ["a", 2, 10], ["b", 4, 20], ["c & <d>", 1, 30]]
SHEET, TEXTS, BOOK = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/workbook.xml"
NEVER_CALCULATED = "row 2: marginal_cost is a formula whose stored value is 0.*Recalculate Hard"


def rank(headings):
    return "supplier" in headings


def read(content, **keys):
    return read_sheet(TableFile("offers.xlsx", content, **keys), rank, 1)


def written(rows, change=lambda book, sheet: None, **options):
    """By XlsxWriter. A pair is a formula, and the value to store for it."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, place, cell[0], None, cell[1])
                else:
                    sheet.write(number, place, cell)
        change(book, sheet)
    return content.getvalue()


def edited(content, part, pattern, replacement):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            text = source.read(name)
            if name == part:
                text, count = re.subn(pattern, replacement, text.decode())
                assert count
            target.writestr(name, text)
    return result.getvalue()


def saved_again(content):
    """As by a program that keeps the stored values, and drops the request to calculate."""
    return edited(content, BOOK, ' fullCalcOnLoad="1"', "")


def prices(content):
    return {name: costs[0] for name, (_, costs) in offers(content).items()}


VALUES = [
    *[0, -1.5, 1e-9, 12345678901, True, False, None, "#N/A"],
    *["text", " padded ", "A & B <c> \"d\" 'e'", "&amp;", "two\nlines", "Zoë 北", "0", "</row>"],
    *[date(2026, 3, 1), date(1904, 2, 1), datetime(2026, 3, 1, 0, 5), time(12, 30)],
    timedelta(hours=30),
]


@pytest.mark.parametrize("writer", ["openpyxl", "1904", "iso dates", "xlsxwriter"])
def test_cells_are_what_openpyxl_reads(writer):
    def change(book, sheet):
        book.iso_dates = writer == "iso dates"
        if writer == "1904":
            book.epoch = CALENDAR_MAC_1904

    draw = random.Random(1)
    rows = [HEADER * 10, *(["a", *draw.choices(VALUES, k=29)] for _ in range(100))]
    if writer == "xlsxwriter":
        content = written(rows, default_date_format="d/m/yy h:mm")
    else:
        content = workbook(rows, change)
    expected = openpyxl.load_workbook(io.BytesIO(content)).active.iter_rows(2, values_only=True)
    assert read(content).cells == [list(map(to_cell, row)) for row in expected]


SPELLINGS = {
    "a prefix": (SHEET, r"<(/?)(?=\w)", r"<\1x:"),
    "indented": (SHEET, "><", ">\n  <"),
    "single quotes": (SHEET, '"', "'"),
    "no references": (SHEET, r' r="\w+"', ""),
    "another order": (SHEET, r'( r="\w+")( t="s")', r"\2\1"),
    "a wrong size": (SHEET, '<dimension ref="A1:C4"', '<dimension ref="A1:XFD1048576"'),
    "a comment": (SHEET, '<row r="4"', '<!-- </row><row r="4"></row> --><row r="4"'),
    "runs": (TEXTS, "<t>c ", "<rPh><t>x</t></rPh><r><t>c</t></r><r><t> "),
    "a wrong count": (TEXTS, r'uniqueCount="\d+"', 'uniqueCount="99999999999999"'),
    "absolute links": ("xl/_rels/workbook.xml.rels", 'Target="', 'Target="/XL/'),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_any_spelling_of_the_xml_gives_the_same_cells(name):
    content = edited(written(ROWS), *SPELLINGS[name])
    if name == "runs":
        content = edited(content, TEXTS, "d&gt;</t>", "d&gt;</t></r>")
    sheet = read(content)
    assert (sheet.rows, sheet.cells) == ([2, 3, 4], ROWS[1:])


@pytest.mark.parametrize("prefix", ["", "x:"])
def test_a_long_sheet_keeps_its_hidden_rows_merged_cells_and_currencies(prefix):
    def change(book, sheet):
        sheet.set_row(1500, options={"hidden": True})
        sheet.merge_range("A1901:A1903", "merged")
        sheet.write("C1902", 7, book.add_format({"num_format": "#,##0.00 [$€-407]"}))
        sheet.write("C1903", 8, book.add_format({"num_format": '0.0 "days"'}))

    rows = [HEADER, *([f"s{number}", number, 5] for number in range(2, 2000))]
    content = edited(written(rows, change), SHEET, r"<(/?)(?=\w)", rf"<\1{prefix}")
    head = read_head(TableFile("offers.xlsx", content), rank, 1)
    with collected_remarks() as remarks:
        sheet, rows_in_all = head.read({0: ["Merged"]})
        assert not any("hidden" in remark for remark in remarks)
        assert head.read().sheet.column(1) == list(range(2, 2000))
    assert (sheet.rows, rows_in_all, sheet.column(2)) == ([1901, 1902, 1903], 1998, [5, 7, 8])
    assert [getattr(cell, "sign", None) for cell in sheet.column(2)] == [None, "€", None]
    assert remarks == [
        "offers.xlsx: a merged cell was read as standing in each of its rows",
        "offers.xlsx: hidden rows count too: 1501",
    ]


def as_array(book, sheet):
    sheet.write_array_formula("C2:C3", "{=B2:B3*5}", None, 10)


def by_hand(book, sheet):
    book.set_calc_mode("manual")


FORMULAS = [HEADER, ["a", 2, "=B2*5"], ["b", 4, "=B3*5"]]
UNCALCULATED = {
    "as written": written(FORMULAS),
    "set to manual": written(FORMULAS, by_hand),
    "one value stored": written([HEADER, FORMULAS[1], ["b", 4, ("=B3*5", 20)]]),
    "saved again": saved_again(written(FORMULAS)),
    "saved again, with a date": saved_again(written([*FORMULAS, [], [("=TODAY()", 46000)]])),
}


@pytest.mark.parametrize("name", UNCALCULATED)
def test_a_formula_that_was_never_calculated_is_no_price_of_zero(name):
    with pytest.raises(InputError, match=NEVER_CALCULATED):
        offers(UNCALCULATED[name])


def test_nor_is_the_rest_of_an_array_formula():
    with pytest.raises(InputError, match="row 3: marginal_cost is a formula whose stored"):
        offers(written([HEADER, ["a", 2], ["b", 4]], as_array))


def test_formulas_serve_where_they_are_unused_or_have_values():
    unused = [[*HEADER, "check"], ["a", 2, 0, "=B2*C2"], ["b", 4, 20, "=B3*C3"]]
    assert prices(written(unused)) == {"a": 0, "b": 20}
    stored = [HEADER, [('="a"', "a"), 2, ("=B2*5", 10)], ["b", 4, ("=B3*5", 20)]]
    assert prices(written(stored)) == {"a": 10, "b": 20}


def test_a_calculated_zero_is_a_zero():
    among_others = [HEADER, ["a", 2, ("=B2-2", 0)], ["b", 4, ("=B3-2", 2)]]
    assert prices(saved_again(written(among_others))) == {"a": 0, "b": 2}
    chain = '<Relationship Id="c" Type="x/calcChain" Target="calcChain.xml"/></Relationships>'
    alone = saved_again(written(among_others[:2]))
    by_excel = edited(alone, "xl/_rels/workbook.xml.rels", "</Relationships>", chain)
    assert prices(by_excel) == {"a": 0}


def test_a_filter_does_not_take_an_uncalculated_formula_for_another_value():
    content = written([[*HEADER, "hour"], ["a", 2, 10, 1], ["b", 4, 20, "=D2"]])
    head = read_head(TableFile("offers.xlsx", content), rank, 1)
    with pytest.raises(InputError, match="row 3: hour is a formula"):
        head.read({3: ["1"]})
    assert head.read({3: ["1"], 0: ["a"]}).sheet.rows == [2]


def with_more_sheets(book, sheet):
    sheet.title = "Lot 1"
    for title in ("Bob's $lot", "Old"):
        other = book.create_sheet(title)
        other.append(HEADER)
        other.append([title, 1, 1])
    other.sheet_state = "hidden"


def test_each_flag_that_a_choice_of_sheets_offers_picks_its_sheet():
    content = workbook(ROWS, with_more_sheets)
    with pytest.raises(InputError, match="all hold such a table") as refusal:
        read(content)
    words = shlex.split(str(refusal.value).partition("; give ")[2])
    assert words == ["--sheet", "Lot 1", "or", "--sheet", "Bob's $lot"]
    assert [read(content, sheet=name).cells[0][0] for name in words[1::3]] == ["a", "Bob's $lot"]


def test_a_sheet_is_named_loosely_and_may_be_hidden():
    content = workbook(ROWS, with_more_sheets)
    assert read(content, sheet=" LOT1").cells == ROWS[1:]
    assert read(content, sheet="old").cells == [["Old", 1, 1]]
    with pytest.raises(InputError, match=r"no sheet 'Lot 2'; give --sheet 'Lot 1' or .* Old"):
        read(content, sheet="Lot 2")
    with pytest.raises(InputError, match=r"not a workbook.*leave out --sheet"):
        read(b"supplier\na", sheet="Lot 1")


def test_a_cell_far_away_costs_nothing():
    def with_a_word_in(column):
        cell = f'<c r="{column}1048576" t="str"><v>end</v></c>'
        return edited(written(ROWS), SHEET, "(?=</sheetData>)", f'<row r="1048576">{cell}</row>')

    assert read(with_a_word_in("A")).cells == ROWS[1:]
    with pytest.raises(InputError, match="row 1048576: a table may have at most 1,024 columns"):
        read(with_a_word_in("XFD"))


DAMAGE = {
    "cut short": (SHEET, '<row r="4".*', ""),
    "an open cell": (SHEET, "<v>20</v></c>", "<v>20</v>"),
    "no number": (SHEET, "<v>20</v>", "<v>twenty</v>"),
    "no such text": (SHEET, "<v>4</v>", "<v>4000000000</v>"),
    "a text before the first": (SHEET, "<v>4</v>", "<v>-1</v>"),
    "a row twice": (SHEET, '<row r="3"', '<row r="2"'),
    "past the last row": (SHEET, '<row r="4"', '<row r="1048577"'),
    "entities": (SHEET, "<worksheet", '<!DOCTYPE a [<!ENTITY b "c">]><worksheet'),
    "deep": (SHEET, "<sheetData>", "<a>" * 100 + "</a>" * 100 + "<sheetData>"),
    "a vast cell": (SHEET, "<v>20</v>", lambda _: f"<v>{' ' * 5_000_000}20</v>"),
    "one part twice": (BOOK, "<sheet .*?/>", r"\g<0>\g<0>"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_workbook_is_refused(name):
    with pytest.raises(InputError, match="not a readable xlsx workbook"):
        read(edited(written(ROWS), *DAMAGE[name]))


def test_random_damage_gives_a_table_or_a_refusal():
    def damage(found):
        text, start = found[0], draw.randrange(len(found[0]))
        return text[:start] + draw.choice(["", "9", "<", '"', "-", "é"]) + text[start + 1 :]

    draw, content, refused = random.Random(0), written([*ROWS, ["e", 1, "=B2"]]), 0
    for _ in range(50):
        part = draw.choice([SHEET, SHEET, TEXTS, BOOK, "xl/styles.xml"])
        flipped = bytearray(content)
        flipped[draw.randrange(len(content))] = draw.randrange(256)
        for damaged in (edited(content, part, "(?s).+", damage), bytes(flipped)):
            try:
                read(damaged)
            except InputError:
                refused += 1
    assert refused > 25


def test_a_workbook_that_unpacks_to_too_much_is_refused_unopened():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(SHEET, "")
        archive.getinfo(SHEET).file_size = 1 << 30
    with pytest.raises(InputError, match="unpacks to more than 256 MiB"):
        read(content.getvalue())


def test_other_kinds_of_workbook_are_named_with_the_remedy():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    kinds = {
        "OpenDocument": content.getvalue(),
        "binary": edited(written(ROWS), "_rels/.rels", "workbook.xml", "workbook.bin"),
        "old": b"\xd0\xcf\x11\xe0" + bytes(100),
    }
    for kind, content in kinds.items():
        with pytest.raises(InputError, match=f"{kind}.*; save it as xlsx or CSV"):
            read(content)


def test_the_head_is_read_without_the_rows_under_it():
    rows = [["Offers", None, "May"], [], *ROWS, *[["e", 1, 2]] * 100, ["f", 1, 77]]
    content = edited(written(rows), SHEET, "<v>77</v>", "<v>broken</v>")
    head = read_head(TableFile("offers.xlsx", content), rank, 1)
    assert (head.above, head.top.rows) == ([["Offers", "", "May"]], list(range(4, 54)))
    with pytest.raises(InputError, match="not a readable"):
        head.read()

"""Tables as people save them."""

import io

import openpyxl
import pytest

from pvcg_shared.errors import InputError
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from tests.support.tables import offers, read

HEADER = "supplier,quantity,marginal_cost\n"
CLEAN = HEADER + "Café,1200,10.5\nCafé,2500.5,1020.25\nb,30,-4\n"
EXPECTED = {"Café": ([1200, 2500.5], [10.5, 1020.25]), "b": ([30], [-4])}
EUROPEAN = (
    "Supplier;Quantity;Marginal Cost\nCafé;1.200;10,50 €\nCafé;2.500,5;1.020,25 €\nb;30;-4,00 €\n"
)


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Offers")
    rows = [["Offers for May"], [], [None, "Supplier", "Quantity", "Marginal cost"]]
    rows += [
        [None, "Café", 1200, 10.5],
        [None, "Café", "2500.5", 1020.25],
        [None, "b", 30, -4],
    ]
    for row in rows:
        sheet.append(row)
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "european": EUROPEAN.encode("cp1252"),
    "separator line": "sep=;\n" + EUROPEAN,
    "american": HEADER + 'Café,"1,200",$10.50\nCafé,"2,500.5","$1,020.25"\nb,30,($4.00)\n',
    "headings": CLEAN.replace(HEADER, " SUPPLIER , Quantity (MW),marginalCost [$/MWh]\n"),
    "title and gaps": "Offers\n\n" + CLEAN.replace("\nb", "\n\n,,\nb"),
    "extra column": "".join(f"note,{line}\n" for line in CLEAN.splitlines()),
    "unsorted": HEADER + "Café,2500.5,1020.25\nb,30,-4\nCafé,1200,10.5\n",
    "sizes": CLEAN.replace("quantity", "size").replace("2500.5", "1300.5"),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_result(name):
    assert offers(VARIANTS[name]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "a,1,5\na,2,4\n", "row 3: supplier 'a': the price falls here.*--nonconvex"),
        (HEADER + "a,5,1\na,3,2\n", "give --column size=quantity"),
        (HEADER + "a,-1,5\n", "row 2: quantity is negative"),
        (HEADER + "a,1,NaN\n", "row 2: marginal_cost 'NaN' is not a usable number"),
        (HEADER + "a,1,\n", "row 2: marginal_cost is empty"),
        (HEADER + "a,1,2,5\n", "row 2: more cells than headings"),
        (HEADER, "no rows"),
        ("suplier,quantity,marginal_cost\na,1,2\n", "Is 'suplier' meant to be 'supplier'"),
        ("supplier;quantity;marginal_cost\na;1,200;3\n", "could be 1200 or 1.2"),
        ((HEADER + "Электро,1,2\n").encode("cp1251"), "name its encoding"),
        ((HEADER + "Zoë Müller,1,2\nCafé").encode() + b"\xff,1,2\n", "line 3: a stray byte"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"", "no column"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        offers(content)


def test_options_settle_what_is_ambiguous():
    content = "supplier;quantity;marginal_cost\nЭлектро;1,200;3\n".encode("cp1251")
    assert offers(content, encoding="cp1251", decimal=",") == {"Электро": ([1.2], [3])}


def test_a_rounding_dip_is_levelled_and_a_real_one_on_request():
    assert len(set(offers(HEADER + "a,1,5.0000001\na,2,5\n")["a"][1])) == 1
    [supplier] = read(HEADER + "a,1,8\na,4,4\n", convex_envelope=True).suppliers
    assert supplier.cost.levelled() == [5, 5]


def test_a_rising_demand_and_too_many_rows_are_refused():
    with pytest.raises(InputError, match=r"row 3: the value rises here, but no unit may be worth"):
        read(CLEAN, "quantity,marginal_value\n1,2\n2,3\n")
    with pytest.raises(InputError, match="at most 2 rows"):
        Reader(FileOptions(), lambda n: TableFile(n, CLEAN.encode(), max_rows=2)).offers("o.csv")


def test_two_spellings_of_a_name_are_remarked_on(caplog):
    assert len(offers(HEADER + "gas,1,2\nGas,2,3\n")) == 2
    assert "row 3: 'gas' and 'Gas' count as two suppliers" in caplog.text

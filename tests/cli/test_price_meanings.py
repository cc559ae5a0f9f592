"""Price lists, totals, tabulations and exchanges' files. Awards are (quantity, payment)."""

from typing import NamedTuple

import pytest

from pvcg import clear
from pvcg_shared.errors import InputError
from tests.support.bid_files import as_advised, awards, cleared, said, write


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("need.csv", "Item,size,marginal_value / Sand,200,20 / Tarmac,500,100")


class Case(NamedTuple):
    table: str
    buying: str  # what a user knows to say
    flags: str  # what settles the table's meaning
    right: dict
    untrue: tuple = ()  # the conditions in a refusal that this table's owner knows not to hold


LIST = (
    "Supplier,Quantity,Unit Price / Ash,1,1.00 / Ash,100,0.80 / Ash,1000,0.50"
    " / Beech,1,0.90 / Beech,500,0.70 / Beech,2000,0.60"
)
TOTALS = "Bidder,Quantity,Total Price / Ash,100,830 / Beech,10,98 / Cherry,100,900"
FROM = "supplier,from,price / Ash,0,3 / Ash,5,4.5 / Ash,10,7 / Beech,0,5"
WHOLE = "Bidder,MW,Price / Ash,30,10 / Beech,25,11 / Cherry,25,12 / Damson,20,21.25"
TAB = (
    "Car park,,,,Ash,,Beech,"
    " / Item,Description,Estimated Quantity,Units,Unit Price,Total Price,Unit Price,Total Price"
    " / 1,Site hut,1,LS,1400,1400,900,900 / 2,Surfacing,1000,SY,4,4000,5,5000"
    " / ,Total,,,,5400,,5900"
)
REPORT = (
    '"C","Offers" / "H","Hour","Asset","Step 1 Price","Step 1 MW","Step 2 Price","Step 2 MW"'
    ' / "H","String","Number","$","MW","$","MW" / "D","01",7,20,10,30,10 / "D","01",8,25,10,40,10'
    ' / "D","02",7,21,10,31,10 / "D","02",8,26,10,41,10 / "T","4 lines"'
)
HOURS = {"01": {"7": (10, 325), "8": (5, 150)}, "02": {"7": (10, 335), "8": (5, 155)}}
ONE_OF_THEM = ("To keep one", "If one winner")
CASES = {
    "price breaks": Case(
        LIST,
        "--buy 600 --max-price 2",
        "--column from=Quantity --all-units",
        {"Beech": (600, 480)},
        ("only for its own block",),
    ),
    "price breaks, taken for a discount on further units": Case(
        LIST,
        "--buy 600 --max-price 2 --nonconvex",
        "--column from=Quantity --all-units",
        {"Beech": (600, 480)},
        ("only for its own block",),
    ),
    "tiers from a quantity on": Case(
        FROM, "--buy 12 --max-price 10", "", {"Ash": (10, 50), "Beech": (2, 14)}
    ),
    "totals": Case(TOTALS, "--buy 100 --max-price 1000", "", {"Ash": (100, 900)}),
    "two goods": Case(
        "Item,Bidder,Quantity,Unit Price / Sand,Ash,200,12 / Sand,Beech,200,14"
        " / Tarmac,Ash,500,90 / Tarmac,Beech,500,85",
        "--demand need.csv",
        "--each Item",
        {"Sand": {"Ash": (200, 2800)}, "Tarmac": {"Beech": (500, 45000)}},
        ONE_OF_THEM,
    ),
    "who pays whom": Case(
        "BID,PRICE,DIRECTION,OFFERED_MW / k1,40,SELLER_PAYS,5 / k2,10,SELLER_PAYS,5"
        " / k3,20,BUYER_PAYS,5 / k4,30,BUYER_PAYS,5",
        "--buy 10 --max-price 500",
        "--column supplier=BID --negative-where DIRECTION=SELLER_PAYS",
        {"k1": (5, 100), "k2": (5, 100)},
        ("name no bidder",),
    ),
    "no names, and both sides": Case(
        "Zona;Unidad;Tipo;Energia;Precio / N;;C;1.500,0;18,000 / N;;C;400,0;3,000"
        " / N;;V;1.200,0;2,000 / N;;V;600,0;5,000 / N;;V;300,0;7,000 / N;;V;900,0;9,000",
        "",
        "--each-row --where Tipo=V --demand-where Tipo=C"
        " --column size=Energia --column marginal_cost=Precio",
        {"row 4": (1200, 9000), "row 5": (300, 2100)},
        ("sellers alone",),
    ),
    "indivisible bids": Case(
        WHOLE,
        "--buy 50 --max-price 100",
        "--all-or-nothing",
        {"Beech": (25, 425), "Cherry": (25, 450)},
    ),
    "a minimum order in whole units": Case(
        "Supplier,MOQ,Quantity,Unit Price / Ash,40,100,2.00 / Beech,0,30,1.50 / Cherry,0,100,3.00",
        "--buy 50 --max-price 4 --quantity-step 1",
        "",
        {"Ash": (40, 90), "Beech": (10, 20)},
    ),
    "bidders across": Case(
        TAB, "--max-price 9000", "--one-contract", {"Ash": (1, 5900)}, ("each apart", "keep one")
    ),
    "one sum each": Case(
        "Bidder,Total Bid / Ash,5400 / Beech,5900",
        "--max-price 9000",
        "--one-contract",
        {"Ash": (1, 5900)},
    ),
    "a row of units and a trailer": Case(
        REPORT, "--buy 15 --max-price 100", "--each Hour", HOURS, ONE_OF_THEM
    ),
}
# What a user tries who does not know the flag.
FIRST_TRIES = {
    "tiers from a quantity on": "--column quantity=from",
    "totals": "--column 'marginal_cost=Total Price'",
    "no names, and both sides": "--buy 1500 --max-price 18",
    "indivisible bids": "--column size=MW --column min_quantity=MW",
}


@pytest.mark.parametrize("name", CASES)
def test_a_table_clears_as_it_is_meant(name):
    case = CASES[name]
    write("t.csv", case.table)
    assert awards(cleared(f"t.csv {case.buying} {case.flags}")) == case.right


def outcomes(arguments, untrue, steps_left=5):
    """Of following every piece of advice whose condition holds, until the table is cleared."""
    try:
        return [awards(cleared(arguments))]
    except InputError as refusal:
        advice = list(as_advised(arguments, str(refusal)))
    followed = [new for line, new in advice if not any(words in line for words in untrue)]
    assert followed and steps_left, advice
    return [found for new in followed for found in outcomes(new, untrue, steps_left - 1)]


@pytest.mark.parametrize("name", [n for n, case in CASES.items() if case.flags or n in FIRST_TRIES])
def test_the_advice_of_each_refusal_leads_to_the_right_answer(name):
    case = CASES[name]
    write("t.csv", case.table)
    arguments = f"t.csv {case.buying} {FIRST_TRIES.get(name, '')}"
    with pytest.raises(InputError):
        cleared(arguments)
    for found in outcomes(arguments, (*case.untrue, "If it changes nothing", "span them")):
        assert found == case.right


def refusal(table, arguments="--buy 100 --max-price 1000"):
    write("t.csv", table)
    with pytest.raises(InputError) as caught:
        cleared(f"t.csv {arguments}")
    return str(caught.value)


def result_of(table, arguments="--buy 100 --max-price 1000"):
    write("t.csv", table)
    return cleared(f"t.csv {arguments}")


def test_a_refusal_shows_both_readings_and_the_note_the_chosen_one():
    _, whole, further = refusal(LIST).splitlines()
    assert whole.endswith("1,000 from 'Ash' costs 500: give --column from=Quantity --all-units")
    assert further.endswith("1,000 from 'Ash' costs 820: give --column from=Quantity --nonconvex")
    result = result_of(LIST, "--buy 600 --max-price 2 --column from=Quantity --all-units")
    assert result["notes"][0].endswith("For example, buying 1,000 from 'Ash' costs 500")
    assert result["marginal_offer"] == pytest.approx(0.7)


def test_a_cost_may_be_for_one_unit_or_for_all():
    _, each, total = refusal("Bidder,Quantity,Cost / Ash,100,830 / Beech,100,900").splitlines()
    assert each.endswith("costs 83,000: give --column marginal_cost=Cost")
    assert total.endswith("costs 830: give --column total_price=Cost")


def test_a_bare_price_that_grows_with_the_quantity_is_warned_of():
    table = TOTALS.replace("Total Price", "Price")
    assert "--column total_price=Price" in said(result_of(table), "table_remark")
    assert not result_of(TOTALS.replace("Total Price", "Unit Price"))["warnings"]


def test_totals_for_several_quantities_are_joined_by_their_differences():
    table = "Bidder,Quantity,Total / Ash,10,50 / Ash,30,190 / Beech,30,240"
    result = result_of(table, "--buy 20 --max-price 100")
    assert awards(result) == {"Ash": (20, 160)} and result["suppliers"][0]["cost"] == 120


@pytest.mark.parametrize(
    "table",
    [
        "Vendor,Min Qty,Price / Ash,1,1 / Ash,100,.8 / Beech,1,.95",
        "Vendor,From,To,Price / Ash,1,99,1 / Ash,100,and up,.8 / Beech,1,,.95",
        "Vendor,Min Qty,Max Qty,Price / Ash,1,99,1 / Ash,100,5000,.8 / Beech,1,5000,.95",
        "Vendor,Min Qty,Capacity,Price / Ash,1,500,1 / Ash,100,500,.8 / Beech,1,500,.95",
        "Vendor,Quantity,Price / Ash,1-99,1 / Ash,100+,.8 / Beech,1+,.95",
        "Vendor,Up to,Price / Ash,99,1 / Ash,5000,.8 / Beech,5000,.95",
        "Vendor,1-99,100+ / Ash,1,.8 / Beech,.95,.95",
        "Vendor,From 1,Price 1,From 2,Price 2 / Ash,1,1,100,.8 / Beech,1,.95,,",
    ],
)
def test_a_break_is_at_the_same_quantity_however_a_list_writes_it(table):
    assert "--all-units" in refusal(table)
    assert awards(result_of(table, "--buy 100 --max-price 2 --all-units")) == {"Ash": (100, 95)}
    assert awards(result_of(table, "--buy 99 --max-price 2 --all-units")) == {"Beech": (99, 99)}


def test_a_stock_may_end_before_a_lists_last_break():
    table = "Vendor,Stock,Qty break,Price / Ash,60,1,1 / Ash,60,100,.8 / Beech,900,1,1.5"
    assert awards(result_of(table, "--buy 100 --max-price 2 --all-units"))["Ash"] == (60, 90)


def test_nobody_is_paid_under_a_list_whose_price_rises_at_a_break():
    table = "Vendor,From,Price / Ash,0,1 / Ash,100,3 / Beech,0,2"
    result = result_of(table, "--buy 100 --max-price 9 --all-units")
    assert awards(result)["Ash"] == (99, 198)


def test_tiers_that_leave_a_gap_are_refused():
    table = "Vendor,From,To,Price / Ash,1,50,1 / Ash,100,200,2"
    assert "row 3: supplier 'Ash': this tier starts at 100, but the last ends at 50" in refusal(
        table
    )


def test_a_last_tier_runs_to_a_capacity_or_to_what_the_buyer_can_take():
    write("d.csv", "quantity,marginal_value / 12,10")
    table = "supplier,from,price,cap / Ash,0,-3,8 / Beech,0,5,20"
    assert awards(result_of(table, "--demand d.csv")) == {"Ash": (12, 60)}
    assert awards(result_of(table, "--demand d.csv --column capacity=cap"))["Ash"] == (8, 40)
    large_orders = "supplier,from,price / Ash,20,1 / Beech,0,5"
    assert awards(result_of(large_orders, "--demand d.csv")) == {"Ash": (20, 60)}
    assert "needs a capacity" in refusal(table, "--demand d.csv --all-or-nothing")


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Product", "x y x y"),
        ("Item No.", "1 2 1 2"),
        ("PERIODID", "1 2 1 2"),
        ("Delivery date", "2027-01-04 2027-01-05 2027-01-04 2027-01-05"),
        ("Delivery day", "2027-01-04 2027-01-05 2027-01-04 2027-01-05"),
        ("Time Block", "1 2 1 2"),
        ("Von", "00:00 04:00 00:00 04:00"),
        ("Sorte", "Kies Sand Kies Sand"),
        ("Material", "sand tar grit grit"),
    ],
)
def test_a_column_that_splits_a_suppliers_rows_is_refused_unless_overruled(heading, values):
    table = with_column(heading, values)
    assert "--each" in (message := refusal(table)) and heading in message
    result = result_of(table, f"--buy 15 --max-price 99 --ignore '{heading}'")
    assert awards(result) == JOINED and not result["warnings"]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Bid ID", "B17 B18 B19 B20"),
        ("Item", "1 2 3 4"),
        ("Timestamp", "2027-01-04T09:00 2027-01-04T09:05 2027-01-04T09:00 2027-01-04T09:05"),
        ("Time", "09:01:17 09:01:44 09:02:03 09:07:31"),
        ("Submitted", "2027-01-04 2027-01-05 2027-01-04 2027-01-05"),
        ("Band", "1 2 1 2"),
        ("Tier", "base peak base peak"),
        ("Lead time (days)", "5 10 5 10"),
        ("Delivery days", "5 10 5 10"),
        ("Region", "north north south south"),
    ],
)
def test_ids_timestamps_and_tiers_split_nothing(heading, values):
    result = result_of(with_column(heading, values), "--buy 15 --max-price 99")
    assert awards(result) == JOINED and not result["warnings"]
    assert f"not used: {heading!r}" in result["notes"][0]


JOINED = {"Ash": (10, 165), "Beech": (5, 100)}


def with_column(heading, values):
    rows = ["Ash,10,10", "Ash,10,20", "Beech,10,12", "Beech,10,21"]
    rows = [f"{row},{value}" for row, value in zip(rows, values.split(), strict=True)]
    return " / ".join([f"supplier,size,price,{heading}", *rows])


def test_curves_that_begin_again_under_a_number_are_markets():
    table = "supplier,k,size,price / Ash,1,5,1 / Ash,1,5,4 / Ash,2,5,2 / Ash,2,5,5 / Beech,1,9,3"
    assert "give --each k" in refusal(f"{table} / Beech,2,9,3", "--buy 9 --max-price 9 --nonconvex")


def test_picking_the_rows_in_which_the_seller_pays_does_not_hide_their_sign():
    table = CASES["who pays whom"].table
    flags = "--buy 5 --max-price 50 --column supplier=BID --where DIRECTION=SELLER_PAYS"
    assert "--negative-where DIRECTION=SELLER_PAYS" in refusal(table, flags)
    signed = f"{flags} --negative-where DIRECTION=SELLER_PAYS"
    assert awards(result_of(table, signed)) == {"k1": (5, -50)}
    assert "negative already" in refusal(table.replace("40", "-40"), signed)


def test_a_header_that_lacks_a_column_is_still_told_from_the_rows_under_it():
    header = "Day,Node,Kind,Tranche,Megawatts,DollarsPerMegawattHour"
    rows = ["01,N1,Energy,1,30,1", "01,N1,Energy,2,20,50", "01,N1,Energy,3,0,0"]
    table = " / ".join([header, *rows])
    assert "--column marginal_cost=DollarsPerMegawattHour" in refusal(table)
    flags = "--column supplier=Node --column marginal_cost=DollarsPerMegawattHour --where Day=1"
    message = refusal(table, f"--buy 9 --max-price 99 {flags}")
    assert message.endswith("costs 1,030: give --column size=Megawatts")


def test_a_firms_separate_bids_may_stand_in_any_order():
    table = "Firm,MW,Price / Ash,5,30 / Ash,8,10 / Beech,20,20"
    assert "--separate-bids" in refusal(table)
    result = result_of(table, "--buy 10 --max-price 99 --separate-bids")
    assert awards(result) == {"Ash": (8, 160), "Beech": (2, 60)}
    rivals = result_of(table, "--buy 10 --max-price 99 --each-row")
    assert list(awards(rivals)) == ["Ash (row 3)", "Beech"]
    assert any("one firm then count as rivals" in note for note in rivals["notes"])


EXCHANGE = (
    "Day-ahead curves;;;;;; /  / Hora;Unidad;Tipo Oferta;Energía Compra/Venta;"
    "Precio Compra/Venta;Ofertada (O)/Casada (C); / 1;;C;40,0;3,00;O; / 1;;C;1.000,0;180,30;O;"
    " / 1;;C;9,0;-5,00;O; / 1;;V;700,0;-0,01;O; / 1;;V;900,0;50,00;O; / 1;;V;900,0;60,00;O;"
    " / 1;;C;1.000,0;180,30;C; / 1;;V;700,0;-0,01;C; / 1;;V;300,0;50,00;C;"
    " / 2;;C;10,0;90,00;O; / 2;;V;20,0;5,00;O; / 2;;V;20,0;7,00;O; / ;;;;;;"
)


def test_an_exchanges_file_is_cleared_by_following_the_advice():
    write("t.csv", EXCHANGE)
    untrue = ("changes nothing", "keep one", "Casada", "each bidder has a column")
    known = "--each-row --demand-where 'Tipo Oferta=C' --column 'size=Energía Compra/Venta'"
    assert "give --where 'Ofertada (O)/Casada (C)=O'" in refusal(
        EXCHANGE, f"{known} --column 'marginal_cost=Precio Compra/Venta' --each Hora"
    )
    [found] = outcomes(f"t.csv {known} --where 'Ofertada (O)/Casada (C)=O'", untrue)
    assert found == {"1": {"row 7": (700, 36000), "row 8": (300, 18000)}, "2": {"row 14": (10, 70)}}


def test_rows_of_a_third_kind_are_not_taken_for_offers():
    table, flags = (
        "Side,MW,Price / buy,5,9 / sell,5,3 / Bid,5,1",
        "--each-row --demand-where Side=buy",
    )
    assert "have 'sell', 'Bid' under 'Side'" in refusal(table, flags)
    assert awards(result_of(table, f"{flags} --where Side=sell")) == {"row 3": (5, 45)}


@pytest.mark.parametrize(
    "last", ["Total,30,", "TOTAL:,30,15", ",,", "END OF REPORT,,", "2 rows", "Grand total,,450"]
)
def test_a_last_row_that_is_no_offer_is_left_out(last):
    result = result_of(f"supplier,size,price / Ash,10,5 / Beech,20,20 / {last}")
    assert [row["name"] for row in result["suppliers"]] == ["Ash", "Beech"]
    assert last == ",," or "row 4 holds" in str([result["notes"], result["warnings"]])


def test_a_firm_called_total_and_a_forgotten_price_are_not_left_out():
    table = "supplier,size,price / Ash,10,5 / Total,7,6 / Beech,20,20"
    assert "Total" in awards(result_of(table))
    assert "does not add up" in refusal("supplier,size,price / Ash,10,5 / Beech,2,2 / Total,7,6")
    assert "row 3: size is empty" in refusal("supplier,size,price / Ash,10,5 / Beech,,")


def test_a_row_of_units_gives_the_units():
    result = result_of("supplier,size,price / ,t,EUR/t / Ash,10,5")
    assert (result["unit"], result["currency"]) == ("t", "EUR")
    assert "t and kg" in refusal("supplier,size,price / ,t,EUR/kg / Ash,10,5")


LONG_TAB = (
    "Bridge repair,,,,,,,,,, / ,,,,Engineer's Estimate,,Low bidder,,2nd bidder,,3rd bidder,"
    " / ,,,,,,Ash Ltd,,Beech & Co,,Cherry,"
    " / Item No.,Description,Unit,Qty,,,Leeds,,Leeds,,York,"
    " / ,,,,Unit Price,Amount,Unit Price,Amount,Unit Price,Amount,Unit Price,Amount"
    ' / Section A,,,,,,,,,,, / 1,Steel,ton,2,$900,"$1,800.00",$800,"$1,600.00",$850,"$1,700.00",1,2'
    " / ,Subtotal,,,,1800,,1600,,1700,,2 / 2,Crew,hour,10,50,500,70,700,65,650,No Bid,"
    " / ,TOTAL BASE BID,,,,2300,,2300,,2350,,2"
)


def test_a_tabulation_as_a_buyer_publishes_it():
    result = result_of(LONG_TAB, "--one-contract --max-price 9000")
    assert awards(result) == {"Ash Ltd": (1, 2350)}
    estimate, part_bid = (each["message"] for each in result["warnings"])
    assert "Estimate" in estimate and "'Cherry' gave no price for some item" in part_bid
    items = result_of(LONG_TAB, "--each 'Item No.' --max-price 1000")
    assert awards(items) == {"1": {"Cherry": (2, 1600)}, "2": {"Beech & Co": (10, 700)}}
    assert [market["unit"] for market in items["markets"].values()] == ["ton", "hour"]


def test_tax_after_the_items_is_warned_of():
    table = TAB.replace("1,LS", "L.S.,") + " / ,Tax,,,,540,,590 / ,Total with tax,,,,5940,,6490"
    result = result_of(table, "--one-contract --max-price 9000")
    assert awards(result) == {"Ash": (1, 5900)}
    assert "such as tax, was left out" in result["warnings"][0]["message"]


def test_a_total_that_the_items_do_not_come_to_is_refused():
    table, arguments = TAB.replace(",5400,", ",5040,"), "--one-contract --max-price 9000"
    message = refusal(table, arguments)
    assert "'Ash' come to 5,400, but its total is given as 5,040" in message
    [(_, advised)] = as_advised(arguments, message)
    assert awards(result_of(table, advised)) == {"Ash": (1, 5900)}


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("Item,Ash,Beech / Hut,1400,900 / Tar,4000,5000 / Total,5400,5900", ""),
        ("Item,Qty,Ash,Beech / Hut,1,1400,900 / Tar,1000,4,5", "--across unit_price"),
        ("Item,Qty,Ash,Beech / Hut,1,1400,900 / Tar,1000,4000,5000", "--across total_price"),
        (
            "Item,Qty,Ash Unit Price,Ash Total,Beech Unit Price,Beech Total"
            " / Hut,1,,1400,,900 / Tar,1000,4,4000,5,5000",
            "",
        ),
        (
            "Bidder,Item,Qty,Price / Ash,h,1,1400 / Ash,t,1000,4 / Beech,t,1000,5 / Beech,h,1,900",
            "",
        ),
    ],
)
def test_other_tabulations_of_one_contract(table, flags):
    arguments = "--one-contract --max-price 9000"
    assert not flags or flags in refusal(table, arguments)
    assert awards(result_of(table, f"{arguments} {flags}")) == {"Ash": (1, 5900)}


def test_a_contract_is_one_job_and_has_one_winner():
    arguments = "--one-contract --max-price 9000"
    assert "not for the same quantities" in refusal(TOTALS, arguments)
    assert "leave out --buy" in refusal(TAB, f"{arguments} --buy 5")
    assert list(awards(result_of("Bidder,Bid / Ash,70 / Beech,70", arguments)).values()) == [
        (1, 70)
    ]


def test_a_market_file_has_the_same_keys():
    write("list.csv", LIST)
    keys = {"column": {"from": "Quantity"}, "all_units": True, "buy": 600, "max_price": 2}
    assert awards(clear({"offers": "list.csv"} | keys).model_dump()) == {"Beech": (600, 480)}
    suppliers = [
        {"name": name, "cost": {"kind": "table", "quantities": [size], "marginal_costs": [price]}}
        for name, size, price in [("Ash", 30, 10), ("Beech", 25, 11), ("Cherry", 25, 12)]
    ]
    market = {"suppliers": suppliers, "buy": 50, "max_price": 100}
    assert list(awards(clear(market, all_or_nothing=True).model_dump())) == ["Beech", "Cherry"]
    for key in ("each_row", "one_contract", "separate_bids"):
        with pytest.raises(InputError, match=key):
            clear(market, **{key: True})

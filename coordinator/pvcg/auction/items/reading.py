"""Reads the tables of an auction of several items: all the bids, one bid, or the buyer's list."""

from collections.abc import Sequence
from typing import Any

from pvcg.auction.items.bids import ItemsBid
from pvcg.auction.items.listing import Item
from pvcg.auction.reading import as_own_sheet
from pvcg_shared.costs import Offer, PiecewiseLinearCost, TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse, suggestion
from pvcg_shared.tables import remarks
from pvcg_shared.tables.bids import open_head
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.sheets import Sheet, alike, read_sheet
from pvcg_shared.tables.columns import headings, terms
from pvcg_shared.tables.columns.layout import COSTS, DEMAND, WHOLE, Kind, Search, lay_out
from pvcg_shared.tables.columns.missing import list_headings
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing.tiers import Bid
from pvcg_shared.tables.reader import Reader, offer_keys
from pvcg_shared.tables.remedies import leave_out, refusal, spelled
from pvcg_shared.tables.rows.splits import is_goods
from pvcg_shared.tables.table import Table

Keys = dict[str, Any]

_NOT_WITH_ITEMS = ("each", "each_row", "one_contract", "demand_where")
_NAMES, _STEPS = ("name", "description"), ("step", "quantitystep")


def for_items(options: FileOptions, heading: str) -> FileOptions:
    """Return the options under which the reader takes that column's values apart."""
    for key in options.given(_NOT_WITH_ITEMS):
        raise refusal(f"{spelled(items=None)} makes one auction of named suppliers", leave_out(key))
    return options.model_copy(update={"each": heading})


def column_of_items(file: TableFile, kind: Kind, options: FileOptions, names: Sequence[str]) -> str:
    """Return the heading of the column that names these items."""
    with remarks.withheld_remarks():
        top = open_head(file, kind, options).top
    known = set(map(alike, names))

    def merit(place: int) -> tuple[bool, bool, int]:
        count = len(known.intersection(map(alike, top.unchecked_text(place))))
        return count > 0, is_goods(top.headings[place]), count

    best = max(range(len(top.headings)), key=merit, default=None)
    if best is None or not any(merit(best)):
        raise InputError(
            f"{file.name} needs a column 'Item' for the items' names; {list_headings(top)}"
        )
    return top.headings[best]


def market_keys(data: Keys, reader: Reader) -> Keys:
    """Return a market file's keys, with its offers and its demand read into suppliers and items."""
    name, keys = data["offers"], {k: v for k, v in data.items() if k not in ("offers", "revenue")}
    table = reader.item_offers(name)
    if isinstance(data["items"], str):
        keys["items"] = _items(data, reader, table)
        keys = {
            key: value for key, value in keys.items() if key not in ("buy", "max_price", "unit")
        }
    elif "revenue" in data:
        raise InputError("give either revenue or items")
    items = parse_items(keys["items"])
    bids = _bids(reader, table, items)
    currency = reader.currency(data.get("currency"))
    return keys | currency | {"suppliers": [{"name": name, **bid} for name, bid in bids.items()]}


def parse_items(listed: Sequence[Any]) -> list[Item]:
    return [parse(Item, each, f"items[{index}]") for index, each in enumerate(listed)]


def _items(data: Keys, reader: Reader, table: Table) -> list[Keys]:
    """What is wanted of each item, as `each` would take it."""
    revenue = data.get("revenue")
    if revenue is None:
        found = {name: _bought(data, table, name) for name in table.markets}
    elif "buy" in data or "max_price" in data:
        raise refusal("the demand says what each item is worth", leave_out("buy", "max_price"))
    elif isinstance(revenue, dict) and isinstance(demand := revenue.get("file"), str):
        names = {alike(name): name for name in [*reader.wanted(demand), *table.markets]}
        found = {name: _demanded(reader, demand, name) for name in names.values()}
    else:
        raise InputError(
            "with items, a revenue must be a table of demand, with a row for each item"
        )
    for name, item in found.items():
        item["unit"] = reader.units(unit=data.get("unit"), market=name).get(
            "unit", data.get("unit")
        )
    return [{"name": name, **item} for name, item in found.items()]


def _bought(data: Keys, table: Table, name: str) -> Keys:
    asked = {bid.capacity for bid in table.markets[name].values()} if table.is_across else set()
    buy = data.get("buy", asked.pop() if len(asked) == 1 else None)
    if buy is None or "max_price" not in data:
        raise InputError(
            f"say what is wanted of each item: the same, with {spelled(buy=None)} and "
            f"{spelled(max_price=None)}, or item by item, with {spelled(revenue=None)}"
        )
    return {"buy": buy, "max_price": data["max_price"]}


def _demanded(reader: Reader, demand: str, name: str) -> Keys:
    revenue = reader.demand(demand, name)
    if len(revenue["quantities"]) > 1:
        problem = "in one auction of several items, each has one quantity and one highest price"
        raise InputError(f"{demand}: {name!r} has several rows, but {problem}")
    return {"buy": revenue["quantities"][0], "max_price": revenue["marginal_values"][0]}


def _bids(reader: Reader, table: Table, items: Sequence[Item]) -> dict[str, Keys]:
    """Return each supplier's bid, with the items under the names that the buyer gives them."""
    # A sheet keeps a name such as "-5 °C oil" from being a formula with an apostrophe.
    listed = {alike(mark + item.name): item for mark in ("'", "") for item in items}
    bids: dict[str, Keys] = {}
    for written, market in table.markets.items():
        if not (item := listed.get(alike(written))):
            hint = suggestion(written, [each.name for each in items])
            raise InputError(f"{table.name}: {written!r} is not one of the items{hint}")
        reader.units(unit=item.unit, source=f"the item {item.name!r}", market=written)
        for supplier, bid in market.items():
            if line := _line(bid, reader.options, f"{table.name}: {written!r}"):
                bids.setdefault(supplier, {"items": {}})["items"][item.name] = line
    for supplier, keys in bids.items():
        order = table.orders[supplier]
        discounts = [{"from": start, "rate": rate} for start, rate in sorted(order.discounts)]
        keys |= {"capacity": order.capacity, "fixed_cost": order.fixed_cost, "discounts": discounts}
    return bids


def _line(bid: Bid, options: FileOptions, source: str) -> Keys | None:
    """None if it sells nothing, which the reader has remarked on."""
    offer = parse(Offer, keys := offer_keys(bid), source)
    if not offer.limit or offer.min_quantity > offer.limit:
        return None
    if options.all_or_nothing:
        keys["min_quantity"] = offer.indivisible().min_quantity
    if keys.pop("capacity", None) is not None:
        assert isinstance(offer.cost, TableCost | PiecewiseLinearCost)
        keys["cost"] |= offer.cost.up_to(offer.limit)
    return keys


def read_items_bid(
    file: TableFile, options: FileOptions, items: Sequence[Item], currency: str
) -> ItemsBid:
    """Return one supplier's bid from its table, which has a column for the items' names."""
    heading = column_of_items(file, COSTS, options, [item.name for item in items])
    reader = Reader(for_items(as_own_sheet(file, options), heading), lambda _: file)
    bids = _bids(reader, reader.item_offers(file.name, is_several=False), items)
    if len(bids) != 1:
        whose = f"the offers of {quoted(list(bids))}; keep only yours" if bids else "no offer"
        raise InputError(f"{file.name} holds {whose}")
    reader.currency(currency, "the tender")
    reader.remark_on_warnings()
    return parse(ItemsBid, next(iter(bids.values())) | {"currency": currency}, file.name)


def read_item_list(file: TableFile) -> list[Item]:
    """Return the buyer's items, from a table of their names, quantities and highest prices."""
    search = Search(DEMAND, FileOptions())
    sheet = read_sheet(file, search.rank, WHOLE)
    places = _places(sheet, search)
    texts: dict[str, list[str]] = {
        key: sheet.text(places[key]) for key in ("name", "unit") if key in places
    }
    figures = {key: place for key, place in places.items() if key not in texts}
    numbers = sheet.numbers(list(figures.values()))
    columns: dict[str, Sequence[object]] = {
        **texts,
        **{key: numbers[place] for key, place in figures.items()},
    }
    items = []
    for index, row in enumerate(sheet.rows):
        keys = {
            key: column[index] for key, column in columns.items() if column[index] not in ("", None)
        }
        for key in ("name", "buy", "max_price"):
            if key not in keys:
                raise sheet.unusable(places[key], index)
        items.append(parse(Item, keys, f"{file.name}, row {row}"))
    if unused := [h for p, h in enumerate(sheet.headings) if h and p not in places.values()]:
        remarks.info("%s: not used: %s", file.name, quoted(unused))
    return items


def _places(sheet: Sheet, search: Search) -> dict[str, int]:
    """Return the place of the column for each key of an item."""
    layout = lay_out(sheet, search)
    keys = list(map(headings.letters, sheet.headings))
    free = [place for place in range(len(keys)) if place not in layout.used]
    goods = sorted(
        (p for p in free if is_goods(sheet.headings[p]) or keys[p] in _NAMES), key=sheet.has_numbers
    )
    if not goods:
        raise InputError(f"{sheet.file.name} needs a column 'Item'; {list_headings(sheet)}")
    found = {"name": goods[0], "buy": layout.places[layout.amount or ""][0]}
    found["max_price"] = layout.places[layout.price][0]
    for place in free:
        if terms.UNIT.heads(sheet.headings[place]):
            found.setdefault("unit", place)
        elif keys[place] in _STEPS:
            found.setdefault("quantity_step", place)
    return found

"""Uploaded tables: the user's choice of columns, and the preview that it is made over."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile

from pvcg.auction.items.reading import for_items
from pvcg.notices import warning
from pvcg.web.choices import CHOICES
from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.bids import open_head
from pvcg_shared.tables.cells.files import TableFile, as_text
from pvcg_shared.tables.columns import headings
from pvcg_shared.tables.columns.layout import COSTS, OFFERS
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.pricing.effects import DESCRIPTIONS
from pvcg_shared.tables.reader import Reader
from pvcg_shared.tables.remarks import collected_remarks
from pvcg_shared.tables.remedies import advice_in
from pvcg_shared.units import CURRENCY

router = APIRouter()
MAX_UPLOADED_ROWS = 50_000
_HEADINGS = "quantity,price"  # with which the box of prices.html starts
_FIGURE = re.compile(r"\W*\d")
_PREVIEWED_ROWS, _PREVIEWED_COLUMNS = 5, 60
_ROLES = ("supplier", "fixed_cost", "min_quantity", "capacity")
_AMOUNT_ROLES = {"sizes": "size", "bids": "size", "starts": "from"}  # and otherwise quantity
# Each field's values that stand for a key of `FileOptions`.
_SWITCHES = {
    "counting": {"points": "points", "bids": "separate_bids"},
    "falling": {"nonconvex": "nonconvex", "all_units": "all_units", "envelope": "convex_envelope"},
    "award": {"all_or_nothing": "all_or_nothing", "one_contract": "one_contract"},
    "sellers": {"each_row": "each_row"},
}
_APPLIED = ("apply", "apply2", "apply3")
_FILTERS = {
    "where": ("where", "where2", "where3"),
    "demand_where": ("demand_where",),
    "negative_where": ("negative_where",),
}


@contextmanager
def page_remarks() -> Iterator[list[str]]:
    """Collect the remarks on the tables that are read. They and any error name a page's choices."""
    with advice_in(CHOICES), collected_remarks() as remarks:
        yield remarks


def reading(visit: Visit) -> dict[str, Any]:
    """The keys of `FileOptions` that the form sets."""
    texts = ("encoding", "decimal", "each", "sheet", "demand_sheet")
    keys: dict[str, Any] = {key: visit.text(key) for key in texts if visit.text(key)}
    for field, switches in _SWITCHES.items():
        if key := switches.get(visit.text(field)):
            keys[key] = True
    if visit.text("convex_envelope"):
        keys["convex_envelope"] = True
    if visit.text("sellers").endswith("_price"):
        keys["across"] = visit.text("sellers")
    for key, fields in _FILTERS.items():
        for field in fields:
            if heading := visit.text(f"{field}_heading"):
                values = keys.setdefault(key, {}).setdefault(heading, [])
                values.append(visit.text(f"{field}_value"))
    ignored = [name for name in visit.form.getlist("ignore") if isinstance(name, str)]
    for key in ("keep", "skip"):
        keys[key] = [line.strip() for line in visit.text(key).splitlines() if line.strip()]
    return keys | {"apply": _effects(visit), "column": _columns(visit), "ignore": ignored}


def _effects(visit: Visit) -> dict[str, str]:
    pairs = [(visit.text(f"{field}_heading"), visit.text(f"{field}_effect")) for field in _APPLIED]
    if any(bool(heading) != bool(effect) for heading, effect in pairs):
        raise InputError("under “Apply the column”, choose both a column and what it is")
    return {heading: effect for heading, effect in pairs if heading}


def _columns(visit: Visit) -> dict[str, str]:
    columns = {role: visit.text(f"column_{role}") for role in _ROLES}
    amount, counting = visit.text("column_amount"), visit.text("counting")
    if bool(amount) != bool(counting) and (amount or counting not in _SWITCHES["counting"]):
        raise InputError("choose both “Amount” and “The amount is”, or leave both as they were")
    columns[_AMOUNT_ROLES.get(counting, "quantity")] = amount
    price, is_total = visit.text("column_marginal_cost"), visit.text("price_for") == "total"
    if is_total and not price:
        raise InputError("under “Price”, choose the column that holds each row's total")
    columns["total_price" if is_total else "marginal_cost"] = price
    return {role: heading for role, heading in columns.items() if heading}


def file_options(visit: Visit) -> FileOptions:
    return parse(FileOptions, reading(visit))


def upload(visit: Visit, field: str) -> TableFile | None:
    file = visit.form.get(field)
    if not isinstance(file, UploadFile) or not file.filename:
        return None
    options = parse(FileOptions, {key: visit.text(key) or None for key in ("encoding", "decimal")})
    file.file.seek(0)
    content = file.file.read()
    return TableFile(file.filename, content, options.encoding, options.decimal, MAX_UPLOADED_ROWS)


def own_table(visit: Visit) -> TableFile:
    """A supplier's, typed or uploaded."""
    file, typed = upload(visit, "file"), visit.text("table")
    has_rows = typed not in ("", _HEADINGS)
    if file and has_rows:
        raise InputError("either type a table or choose a file, but not both")
    if not (file or has_rows):
        raise InputError(f"Type a row such as 8,10.50 under {_HEADINGS}, or choose a file.")
    file = file or TableFile("the table", typed.encode(), "utf-8", file_options(visit).decimal)
    top = open_head(file, COSTS, FileOptions(sheet=visit.text("sheet") or None)).top
    if all(_FIGURE.match(CURRENCY.sub("", cell)) for cell in top.headings if cell):
        raise InputError(f"The table has no headings. Put {_HEADINGS} on its first line.")
    return file


def required_upload(visit: Visit, field: str) -> TableFile:
    if (file := upload(visit, field)) is None:
        raise InputError(f"{field}: choose a file")
    return file


@router.post("/tables/preview")
def preview(visit: Anyone) -> Response:
    """Part of a page: the table's first rows, a choice for each role, and how it then reads."""
    kind = OFFERS if "offers" in visit.form else COSTS
    context: dict[str, Any] = {"headings": [], "rows": [], "choices": [], "problem": None}
    context |= {"warnings": [], "applied": _APPLIED, "effects": list(DESCRIPTIONS.items())}
    with page_remarks() as remarks:
        try:
            file = required_upload(visit, "offers") if kind is OFFERS else own_table(visit)
            sheet = open_head(file, kind, FileOptions(sheet=visit.text("sheet") or None)).top
            names = sheet.headings[:_PREVIEWED_COLUMNS]
            rows = [
                [as_text(c) for c in row[: len(names)]] for row in sheet.cells[:_PREVIEWED_ROWS]
            ]
            context |= {"headings": names, "rows": rows, "choices": _choices(sheet.headings)}
            remarks.clear()
            context["warnings"] = _warnings(file, kind is OFFERS, visit)
        except InputError as error:
            context["problem"] = str(error)
    return visit.page("columns.html", remarks=remarks, several=kind is OFFERS, **context)


def _warnings(file: TableFile, is_several: bool, visit: Visit) -> list[str]:
    """Read the table, and return what a result would warn of."""
    options, items = file_options(visit), visit.text("items")
    reader = Reader(for_items(options, items) if items else options, lambda _: file)
    if items:
        reader.item_offers(file.name)
    elif is_several:
        reader.offers(file.name)
    else:
        reader.costs(file.name)
    refused = reader.refused(file.name) if is_several and not items else {}
    faults = [f"{options.each} {value!r}: {error}" for value, error in refused.items()]
    return faults + [warning(code, details=text).message for code, text in reader.warnings()]


def _choices(names: list[str]) -> list[str]:
    """Every heading, after a pattern for each set of numbered bands."""
    bands = map(headings.pattern_of, headings.banded(names))
    return [choice for choice in dict.fromkeys([*bands, *names]) if choice]

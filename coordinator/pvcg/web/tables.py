"""Uploaded tables: the user's choice of columns, and the preview that it is made over."""

import re
from typing import Any

from fastapi import APIRouter, Response
from starlette.datastructures import UploadFile

from pvcg.web.session import Anyone, Visit
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables import headings
from pvcg_shared.tables.bids import read_table
from pvcg_shared.tables.files import TableFile, as_text
from pvcg_shared.tables.layout import COSTS, OFFERS, find_sheet
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.text import collected_remarks

router = APIRouter()
MAX_UPLOADED_ROWS = 50_000
_PREVIEWED_ROWS, _PREVIEWED_COLUMNS = 5, 60
_ROLES = ("supplier", "marginal_cost", "fixed_cost", "min_quantity", "capacity")
_FLAG = re.compile(r"""(?:give )?--([a-z-]+)( (?:'(?:[^']|'"'"')*'|[^\s=]+=[^\s,;]+))?""")
_ASIDE = re.compile(r" \((?:or |--)[^()]*(?:= true|market file)\)")  # on keys in a file
_AMOUNTS = re.compile(r"give --column '?size=.* for the corners of a sloped curve")
_CHOICES = {
    "column": "the choice of columns",
    "points": "“A point of a sloped curve”",
    "where": "“Keep only rows in which”",
    "each": "“Keep only rows in which”",
    "nonconvex": "“Is a discount, cleared exactly”",
    "currency": "the field Currency",
}
_ROLE_CHOICES = {"size": "“Each block's own size”", "quantity": "“Where each block ends”"}


def without_flags(message: str) -> str:
    """The table reader's advice, with a page's choices in place of the command's flags."""

    def choice(flag: re.Match[str]) -> str:
        role = (flag[2] or "").strip(" '").partition("=")[0]
        named = _ROLE_CHOICES.get(role) if flag[1] == "column" else None
        return "use " * flag[0].startswith("give") + (named or _CHOICES.get(flag[1], flag[1]))

    message = _AMOUNTS.sub("choose the Amount among the columns, and say what it is", message)
    return _FLAG.sub(choice, _ASIDE.sub("", message))


def reading(visit: Visit) -> dict[str, Any]:
    """The keys of `FileOptions` that the form sets."""
    keys: dict[str, Any] = {
        k: visit.text(k) for k in ("encoding", "decimal", "each") if visit.text(k)
    }
    keys["column"] = {r: visit.text(f"column_{r}") for r in _ROLES if visit.text(f"column_{r}")}
    amount, counting = visit.text("column_amount"), visit.text("counting")
    if bool(amount) != bool(counting):
        raise InputError("choose both the column of amounts and how it counts, or neither")
    if amount:
        keys["column"]["size" if counting == "sizes" else "quantity"] = amount
    if heading := visit.text("where_heading"):
        keys["where"] = {heading: visit.text("where_value")}
    falling = visit.text("falling")
    keys |= {"points": counting == "points", "nonconvex": falling == "nonconvex"}
    return keys | {"convex_envelope": falling == "envelope" or bool(visit.text("convex_envelope"))}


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
    file, typed = upload(visit, "file"), visit.text("table").encode()
    if bool(file) == bool(typed):
        raise InputError("either type a table or choose a file")
    return file or TableFile("the table", typed, "utf-8", file_options(visit).decimal)


def required_upload(visit: Visit, field: str) -> TableFile:
    if (file := upload(visit, field)) is None:
        raise InputError(f"{field}: choose a file")
    return file


@router.post("/tables/preview")
def preview(visit: Anyone) -> Response:
    """Part of a page: the table's first rows, a choice for each role, and how it then reads."""
    kind = OFFERS if "offers" in visit.form else COSTS
    context: dict[str, Any] = {"headings": [], "rows": [], "choices": [], "problem": None}
    with collected_remarks() as remarks:
        try:
            file = required_upload(visit, "offers") if kind is OFFERS else own_table(visit)
            sheet = find_sheet(file, kind, {})
            names = sheet.headings[:_PREVIEWED_COLUMNS]
            rows = [
                [as_text(c) for c in row[: len(names)]] for row in sheet.cells[:_PREVIEWED_ROWS]
            ]
            context |= {"headings": names, "rows": rows, "choices": _choices(sheet.headings)}
            remarks.clear()
            read_table(file, kind, file_options(visit))
        except InputError as error:
            context["problem"] = without_flags(str(error))
    return visit.page(
        "columns.html", remarks=map(without_flags, remarks), several=kind is OFFERS, **context
    )


def _choices(names: list[str]) -> list[str]:
    """Every heading, after a pattern for each set of numbered bands."""
    bands = map(headings.pattern_of, headings.banded(names))
    return [choice for choice in dict.fromkeys([*bands, *names]) if choice]

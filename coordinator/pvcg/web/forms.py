"""From what was typed or uploaded to the requests that the API takes."""

import json
from typing import Any

from pvcg.auction.prior import read_prior
from pvcg.auction.terms import AuctionRequest
from pvcg.valuation.saved import SavedValuation
from pvcg.web.kept import Kept
from pvcg.web.session import Visit
from pvcg.web.tables import required_upload, upload
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.files import TableFile
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader

BUYING, CAPS = ("buy", "max_price"), ("max_total", "max_each")
_FIELDS = {
    "power": ("scale", "exponent"),
    "log": ("scale", "offset"),
    "saturating": ("scale", "size"),
}
_WEIGHTED = (*_FIELDS, "table")
_WHOLE = ("seed", "max_reports", "max_revenue_queries", "min_suppliers", "currency_decimals")
_REAL = ("tolerance", "quantity_step", "timeout_seconds", "join_seconds")
_TEXT = ("method", "currency", "title", "unit", "shortfall")


def number(text: str, field: str, kind: type[float] | type[int] = float) -> float:
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number, with a point for decimals"
        raise InputError(f"{field}: must be {wanted}") from None


def numbers(visit: Visit, *fields: str, kind: type[float] | type[int] = float) -> dict[str, float]:
    """Those of the fields that were filled in."""
    return {name: number(visit.text(name), name, kind) for name in fields if visit.text(name)}


def revenue(visit: Visit, kept: Kept) -> dict[str, Any]:
    """The form's fields go before what is kept. A new upload is kept from here on."""
    kind = visit.text("kind")
    if kind == "buy":
        quantity, price = (number(visit.text(name), name) for name in BUYING)
        return {"kind": "table", "quantities": [quantity], "marginal_values": [price]}
    spec = kept.revenue(kind) | {"kind": kind}
    if kind == "http":
        spec |= _oracle(visit, spec)
    elif kind == "valuation" and (upload(visit, "valuation") or "valuation" not in spec):
        spec["valuation"] = _valuation(required_upload(visit, "valuation"))
    elif kind == "table" and (upload(visit, "demand") or "quantities" not in spec):
        reader = Reader(FileOptions(), lambda field: required_upload(visit, field))
        spec |= reader.demand("demand")
        reader.units(visit.text("currency") or "USD", visit.text("unit") or None)
    kept.terms["revenue"] = spec
    if kind in _WEIGHTED:
        spec["weights"] = _by_name(visit, "weights", "weight")
    return spec | numbers(visit, *_FIELDS.get(kind, ()))


def _oracle(visit: Visit, earlier: dict[str, Any]) -> dict[str, Any]:
    """A token that was typed for one URL is never sent to another."""
    url = visit.text("url")
    return {
        "url": url,
        "token": visit.text("token") or (earlier["token"] if url == earlier.get("url") else None),
        "observes": visit.text("observes"),
        "baseline": numbers(visit, "baseline").get("baseline"),
        "lower_is_better": bool(visit.text("lower_is_better")),
        **numbers(visit, "batch", kind=int),
    }


def _valuation(file: TableFile) -> dict[str, Any]:
    try:
        document = json.loads(file.content)
    except (ValueError, RecursionError):
        problem = "this is not a valuation; choose the JSON file that pvcg value wrote"
        raise InputError(f"{file.name}: {problem}") from None
    return parse(SavedValuation, document, file.name).model_dump(mode="json")


def _by_name(visit: Visit, field: str, noun: str) -> dict[str, float]:
    figures = {}
    for line in filter(str.strip, visit.text(field).splitlines()):
        name, _, figure = (part.strip() for part in line.rpartition("="))
        if not name:
            raise InputError(f"{field}: write each on a line of its own, as name = {noun}")
        if name in figures:
            raise InputError(f"{field}: {name!r} is given twice")
        figures[name] = number(figure, f"the {noun} of {name!r}")
    return figures


def auction_request(visit: Visit, kept: Kept) -> AuctionRequest:
    worth = revenue(visit, kept)  # first, so that no other mistake loses an upload
    if not (suppliers := visit.form.getlist("supplier")):
        raise InputError("suppliers: choose at least one")
    body: dict[str, Any] = {"suppliers": suppliers, "revenue": worth}
    body |= {key: visit.text(key) for key in _TEXT if visit.text(key)}
    body["fees"] = _by_name(visit, "fees", "fee")
    if prior := upload(visit, "prior"):
        side = numbers(visit, "deadline_seconds", "max_charge")
        body["consumers"] = read_prior(prior).model_dump() | side
    body |= numbers(visit, *_WHOLE, kind=int) | numbers(visit, *_REAL, *CAPS)
    if visit.text("kind") == "buy":
        body |= numbers(visit, *BUYING)
    if not visit.text("allow_missing"):
        body["min_suppliers"] = len(suppliers)
    return parse(AuctionRequest, body)

"""From what was typed or uploaded to the requests that the API takes."""

from typing import Any

from pvcg.auction.prior import read_prior
from pvcg.auction.terms import AuctionRequest
from pvcg.web.session import Visit
from pvcg.web.tables import required_upload, upload
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader

BUYING, CAPS = ("buy", "max_price"), ("max_total", "max_each")
_FIELDS = {
    "power": ("scale", "exponent"),
    "log": ("scale", "offset"),
    "saturating": ("scale", "size"),
}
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


def revenue(visit: Visit) -> dict[str, Any]:
    kind = visit.text("kind")
    if kind == "http":
        token = visit.text("token") or None
        return {
            "kind": kind,
            "url": visit.text("url"),
            "token": token,
            "observes": visit.text("observes"),
            **numbers(visit, "batch"),
        }
    if kind == "buy":
        quantity, price = (number(visit.text(name), name) for name in BUYING)
        return {"kind": "table", "quantities": [quantity], "marginal_values": [price]}
    spec: dict[str, Any] = {"kind": kind, "weights": _by_name(visit, "weights", "weight")}
    if kind == "table":
        reader = Reader(FileOptions(), lambda field: required_upload(visit, field))
        spec |= reader.demand("demand")
        reader.units(visit.text("currency") or "USD", visit.text("unit") or None)
    return spec | numbers(visit, *_FIELDS.get(kind, ()))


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


def auction_request(visit: Visit) -> AuctionRequest:
    if not (suppliers := visit.form.getlist("supplier")):
        raise InputError("suppliers: choose at least one")
    body: dict[str, Any] = {"suppliers": suppliers, "revenue": revenue(visit)}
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

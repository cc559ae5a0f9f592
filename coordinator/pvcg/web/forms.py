"""From the auction form to the request that the API takes, and back again."""

import json
import re
from typing import Any

from starlette.datastructures import FormData

from pvcg.auction.prior import Consumers, read_prior
from pvcg.auction.terms import AuctionRequest
from pvcg.service.currencies import official_decimals
from pvcg.valuation.saved import SavedValuation
from pvcg.web import item_form, wording
from pvcg.web.amounts import as_typed
from pvcg.web.fields import moment, number, numbers
from pvcg.web.kept import Kept
from pvcg.web.session import Visit
from pvcg.web.tables import required_upload, upload
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.text import decode
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.units import mismatch

BUYING, CAPS = ("buy", "max_price"), ("max_total", "max_each")
_FIELDS = {
    "power": ("scale", "exponent"),
    "log": ("scale", "offset"),
    "saturating": ("scale", "size"),
}
_WEIGHTED = (*_FIELDS, "table")
_WHOLE = ("seed", "max_reports", "max_revenue_queries", "min_suppliers", "currency_decimals")
_REAL = ("tolerance", "quantity_step", "timeout_seconds", "join_seconds", "budget", *CAPS)
_TEXT = ("method", "currency", "title", "description", "good", "unit", "shortfall")
_OF_CONSUMERS = ("deadline_seconds", "max_charge")
_WITHOUT_FIELDS = ("retries", "paper", "delivery_tolerance")
_WITH_DEFAULTS = (
    "min_suppliers",
    "method",
    "max_reports",
    "max_revenue_queries",
    "timeout_seconds",
)
# The fields under "More settings", and what each holds at first.
MORE_SETTINGS = {
    **dict.fromkeys(("max_total", "quantity_step", "tolerance", "seed", "max_charge"), ""),
    "currency_decimals": "",
    **{name: str(AuctionRequest.model_fields[name].default) for name in _WITH_DEFAULTS},
    "deadline_seconds": str(Consumers.model_fields["deadline_seconds"].default),
}


def needs_more_settings(visit: Visit, kept: Kept, error: str) -> bool:
    """Whether one of them is at fault, or was changed."""
    named = re.findall(r"\w+", error)
    prior = getattr(visit.form.get("prior"), "filename", None)
    return bool(prior or "consumers" in kept.terms) or any(
        name in named or visit.text(name) not in ("", first)
        for name, first in MORE_SETTINGS.items()
    )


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
        kept.table_units = reader.units(visit.text("currency") or None, visit.text("unit") or None)
    kept.terms["revenue"] = spec
    if kind in _WEIGHTED:
        spec["weights"] = _by_name(visit, "weights", "weight")
    return spec | {name: number(visit.text(name), name) for name in _FIELDS.get(kind, ())}


def _oracle(visit: Visit, earlier: dict[str, Any]) -> dict[str, Any]:
    """A token that was typed for one URL is never sent to another."""
    url = visit.text("url")
    return {
        "url": url,
        "token": visit.text("token")
        or (earlier.get("token") if url == earlier.get("url") else None),
        "observes": visit.text("observes"),
        "baseline": numbers(visit, "baseline").get("baseline"),
        "lower_is_better": bool(visit.text("lower_is_better")),
        **numbers(visit, "batch", kind=int),
    }


def _valuation(file: TableFile) -> dict[str, Any]:
    try:
        document = json.loads(decode(file.content, file.name))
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
    # The uploads come first, so that no other mistake loses them.
    if visit.text("no_consumers"):
        kept.terms.pop("consumers", None)
    if prior := upload(visit, "prior"):
        kept.terms["consumers"] = read_prior(prior).model_dump(exclude=set(_OF_CONSUMERS))
    kind = "items" if visit.text("several") else visit.text("kind")
    body: dict[str, Any] = {
        "revenue": None if kind == "items" else revenue(visit, kept),
        "suppliers": visit.form.getlist("supplier"),
    }
    if not body["suppliers"]:
        raise InputError("suppliers: choose at least one")
    body = kept.terms | body | {key: visit.text(key) for key in _TEXT if visit.text(key)}
    body |= numbers(visit, *_WHOLE, kind=int) | numbers(visit, *_REAL)
    body |= {"fees": _by_name(visit, "fees", "fee"), "closes_at": moment(visit, "closes_at")}
    body["owned"] = _by_name(visit, "owned", "quantity")
    if "consumers" in body:
        body["consumers"] = body["consumers"] | numbers(visit, *_OF_CONSUMERS)
    if kind == "items":
        body |= _of_items(visit)
    elif kind == "buy":
        body |= numbers(visit, *BUYING) | {"revenue": None} | rules(visit, [])
    else:
        body["max_price"] = _price_cap(visit, body["suppliers"])
    if not (visit.text("allow_missing") or body["closes_at"]):  # nobody has to bid
        body["min_suppliers"] = len(body["suppliers"])
    if kind == "table":
        body |= _agreeing(kept.table_units, body)
    if (decimals := official_decimals(body.get("currency", ""))) is not None:
        body.setdefault("currency_decimals", decimals)
    return parse(AuctionRequest, body)


def _of_items(visit: Visit) -> dict[str, Any]:
    """Return the keys of a tender of several items. The hidden fields of one good do not count."""
    items = item_form.typed_items(visit)
    if not visit.text("closes_at"):
        raise InputError("closes_at: several items are bought by tender, so give a deadline")
    own = {"items": items, "show_quantities": bool(visit.text("show_quantities"))}
    unused: dict[str, Any] = {"good": None, "unit": None, "owned": {}}
    return own | unused | rules(visit, [item["name"] for item in items])


def rules(visit: Visit, items: list[str]) -> dict[str, Any]:
    handicaps = item_form.handicaps_of(_by_name(visit, "handicaps", "handicap"), items)
    return item_form.typed_limits(visit) | ({"handicaps": handicaps} if handicaps else {})


def _price_cap(visit: Visit, names: list[str]) -> float | dict[str, float] | None:
    for_all = numbers(visit, "max_price").get("max_price")
    if not (by_name := _by_name(visit, "max_prices", "price")):
        return for_all
    return by_name if for_all is None else dict.fromkeys(names, for_all) | by_name


def _agreeing(table: dict[str, str], body: dict[str, Any]) -> dict[str, str]:
    """The demand table's unit and currency, where the form names none. Others are refused."""
    named = {key: body.get(key) or table.get(key) for key in ("unit", "currency")}
    wanted = named["unit"], named["currency"] or ""
    if problem := mismatch(table.get("unit"), table.get("currency"), *wanted):
        raise InputError(f"demand: {problem}")
    return {key: word for key, word in named.items() if word}


def filled_in(request: AuctionRequest, kept: Kept) -> FormData:
    """The form that gives this request again, but for its close. What has no field is kept."""
    terms = request.model_dump(mode="json")
    spec, side = terms["revenue"], terms["consumers"]
    if token := getattr(request.revenue, "token", None):
        spec["token"] = token
    kept.terms = {key: terms[key] for key in _WITHOUT_FIELDS} | {"revenue": spec}
    values = {key: terms.get(key) for key in (*_TEXT, *_WHOLE, *_REAL, *BUYING)}
    own = (
        *_FIELDS.get(spec["kind"], ()),
        "url",
        "observes",
        "batch",
        "baseline",
        "lower_is_better",
    )
    values |= {key: spec.get(key) for key in own} | {"kind": "buy" if request.buy else spec["kind"]}
    values |= {"weights": as_lines(spec.get("weights", {})), "fees": as_lines(request.fees)}
    values["owned"] = as_lines(request.owned)
    values |= item_form.rule_fields(request)
    values["handicaps"] = as_lines(wording.flat_handicaps(request))
    if request.items:  # whose revenue only stands in for them
        values["kind"] = "buy"
        del kept.terms["revenue"]
    if isinstance(request.max_price, dict):
        values |= {"max_price": None, "max_prices": as_lines(request.max_price)}
    if request.currency_decimals == official_decimals(request.currency):
        del values["currency_decimals"]  # so that it follows a change of the currency
    values["allow_missing"] = request.min_suppliers < len(request.suppliers)
    if side:
        values |= {key: side.pop(key) for key in _OF_CONSUMERS}
        kept.terms["consumers"] = side
    typed = [(key, as_typed(value)) for key, value in values.items()]
    typed += item_form.item_fields(request.items or [])
    return FormData([*typed, *(("supplier", name) for name in request.suppliers)])


def as_lines(figures: dict[str, float]) -> str:
    return "\n".join(f"{name} = {as_typed(figure)}" for name, figure in figures.items())

"""From what was typed or uploaded to the requests that the API takes."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from starlette.datastructures import UploadFile

from pvcg.auction.prior import read_prior
from pvcg.auction.terms import AuctionRequest
from pvcg.web.session import Visit
from pvcg_shared.costs import FileOptions
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables import blocks
from pvcg_shared.tables.sheets import TableFile
from pvcg_shared.tables.text import remarks

MAX_UPLOADED_ROWS = 50_000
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


def file_options(visit: Visit) -> FileOptions:
    chosen: dict[str, Any] = {key: visit.text(key) or None for key in ("encoding", "decimal")}
    return parse(FileOptions, chosen | {"convex_envelope": bool(visit.text("convex_envelope"))})


def upload(visit: Visit, field: str) -> TableFile | None:
    file, options = visit.form.get(field), file_options(visit)
    if not isinstance(file, UploadFile) or not file.filename:
        return None
    content = file.file.read()
    return TableFile(file.filename, content, options.encoding, options.decimal, MAX_UPLOADED_ROWS)


def required_upload(visit: Visit, field: str) -> TableFile:
    if (file := upload(visit, field)) is None:
        raise InputError(f"{field}: choose a file")
    return file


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
    spec: dict[str, Any] = {"kind": kind, "weights": _weights(visit.text("weights"))}
    if kind == "table":
        spec["quantities"], spec["marginal_values"] = blocks.read_demand(
            required_upload(visit, "demand")
        )
    return spec | numbers(visit, *_FIELDS.get(kind, ()))


def _weights(text: str) -> dict[str, float]:
    pairs = [line.rpartition("=") for line in text.splitlines() if line.strip()]
    if not all(name for name, _, _ in pairs):
        raise InputError("weights: write each on a line of its own, as name = weight")
    return {
        name.strip(): number(weight, f"the weight of {name.strip()!r}") for name, _, weight in pairs
    }


def auction_request(visit: Visit) -> AuctionRequest:
    if not (suppliers := visit.form.getlist("supplier")):
        raise InputError("suppliers: choose at least one")
    body: dict[str, Any] = {"suppliers": suppliers, "revenue": revenue(visit)}
    body |= {key: visit.text(key) for key in _TEXT if visit.text(key)}
    if prior := upload(visit, "prior"):
        side = numbers(visit, "deadline_seconds", "max_charge")
        body["consumers"] = read_prior(prior).model_dump() | side
    body |= numbers(visit, *_WHOLE, kind=int) | numbers(visit, *_REAL)
    if not visit.text("allow_missing"):
        body["min_suppliers"] = len(suppliers)
    return parse(AuctionRequest, body)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    """What the file readers remark in this thread meanwhile."""
    remarks.addHandler(collector := _Collector())
    try:
        yield collector.messages
    finally:
        remarks.removeHandler(collector)

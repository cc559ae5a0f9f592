"""A supplier's settings, from a file, the environment and flags, in rising order of rank."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pvcg_shared.costs import NONCONVEX_NEEDS_EXACT, Offer, TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Label, Name, Token, parse
from pvcg_shared.serving import Listener
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.tables.text import read_document, remarks
from pvcg_shared.wire import MAX_REPORTS
from pvcg_supplier.agent import Agent, Auction, Conditions
from pvcg_supplier.membership import Membership, given_membership
from pvcg_supplier.records import DEFAULT_STATE, Records

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_JSON_VALUED = (
    "capacity",
    "cost",
    "fixed_cost",
    "min_quantity",
    "noise",
    "seed",
    "column",
    "where",
)


class SupplierSettings(Offer, FileOptions, Listener):
    name: Name = "supplier"
    token: Token | None = Field(None, repr=False)
    invitation: str | None = Field(None, repr=False)
    url: str | None = None
    credential: Token | None = Field(None, repr=False)
    ca_file: Path | None = None
    port: Annotated[int, Field(ge=0, le=65535)] = 8001
    state: Path = DEFAULT_STATE
    max_reports: Annotated[int, Field(ge=1)] = MAX_REPORTS
    seed: int | None = None
    unit: Label | None = None
    currency: Label | None = None
    accept: Callable[[Auction], object] | None = None

    def agent(self) -> Agent:
        if self.nonconvex or self.is_nonconvex:
            raise InputError(NONCONVEX_NEEDS_EXACT)
        if self.min_quantity > self.limit:
            raise InputError("min_quantity is more than the capacity")
        records, conditions = (
            Records.create(self.state),
            Conditions(self.unit, self.currency, self.accept),
        )
        return Agent(self.name, self, records, self.max_reports, self.seed, conditions)

    def given_membership(self) -> Membership | None:
        if self.credential and not self.url:
            raise InputError("a credential needs the coordinator's URL: give --url or PVCG_URL")
        if self.url and self.credential:
            return given_membership(self.url, self.credential, self.ca_file)
        return None


def state_folder(file: Path | None) -> Path:
    state = read_document(file).get("state") if file else None
    return file.parent / state if file and isinstance(state, str) else DEFAULT_STATE


def load_settings(file: Path | None, flags: dict[str, Any]) -> SupplierSettings:
    data = read_document(file) if file else {}
    base = file.parent if file else Path()
    for key in ("state", "tls_cert", "tls_key", "tls_client_ca", "ca_file"):
        if isinstance(data.get(key), str):
            data[key] = base / data[key]
    found = {key: os.environ.get(f"PVCG_SUPPLIER_{key.upper()}") for key in _KEYS}
    overrides = {key: value for key, value in found.items() if value} | flags
    data |= {key: _decoded(key, value) for key, value in overrides.items()}
    if "cost" not in data:
        raise InputError("cost is required: give --cost with a price table's file, or --config")
    settings = parse(SupplierSettings, data, str(file or ""))
    reader = Reader.beside(Path() if "cost" in overrides else base, settings)
    settings = settings.located(reader)
    settings = settings.model_copy(update=reader.own_units(settings.currency, settings.unit))
    if isinstance(cost := settings.cost, TableCost) and cost.convex_envelope:
        remarks.warning("where the convex envelope lies under your table, so may your payment")
    return settings


_KEYS = tuple(SupplierSettings.model_fields)


def _decoded(key: str, value: Any) -> Any:
    if key not in _JSON_VALUED or not isinstance(value, str):
        return value
    if key == "cost" and Path(value).suffix.lower() in _TABLES:
        return {"kind": "table", "file": value}
    try:
        return json.loads(value)
    except ValueError:
        example = '{"kind": "quadratic", "quadratic": 2}' if key == "cost" else "4"
        raise InputError(f"{key} must be JSON, such as {example}") from None

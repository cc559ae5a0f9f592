"""A supplier's settings, from a file, the environment and flags, in rising order of rank."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pvcg_shared.costs import NONCONVEX_NEEDS_EXACT, Offer, TableCost
from pvcg_shared.documents import read_document
from pvcg_shared.errors import InputError
from pvcg_shared.schema import NO_LIMIT, Label, Name, Token, parse
from pvcg_shared.serving import Listener
from pvcg_shared.tables import remarks
from pvcg_shared.tables.offers import located
from pvcg_shared.tables.options import FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.tables.remedies import FILE_KEYS, advice_in
from pvcg_shared.wire import MAX_REPORTS
from pvcg_supplier.agent import Agent, Auction, Conditions
from pvcg_supplier.contact import Contact
from pvcg_supplier.records import Records
from pvcg_supplier.unused import note_unused_settings

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
# The settings that a flag or a variable gives as JSON, each with an example.
_JSON_VALUED = {
    "cost": '{"kind": "quadratic", "quadratic": 2}, or name a .csv or .xlsx file',
    "column": '{"size": "MW"}',
    "ignore": '["Notes"]',
    **dict.fromkeys(["where", "negative_where"], '{"Region": "North"}'),
    **dict.fromkeys(["capacity", "fixed_cost", "min_quantity", "noise", "seed"], "4"),
}


class SupplierSettings(Offer, FileOptions, Listener, Contact):
    name: Name = "supplier"
    token: Token | None = Field(None, repr=False)
    invitation: str | None = Field(None, repr=False)
    port: Annotated[int, Field(ge=0, le=65535)] = 8001
    max_reports: Annotated[int, Field(ge=1)] = MAX_REPORTS
    seed: int | None = None
    unit: Label | None = None
    currency: Label | None = None
    accept: Callable[[Auction], object] | None = None

    def agent(self) -> Agent:
        if self.nonconvex or self.all_units or self.is_nonconvex:
            raise InputError(NONCONVEX_NEEDS_EXACT)
        if self.capacity is None and self.limit >= NO_LIMIT:
            raise InputError(
                "the last price has no end; give --capacity, the most that you can sell"
            )
        if self.min_quantity > self.limit:
            raise InputError("min_quantity is more than the capacity; lower it, or offer more")
        records = Records.create(self.state)
        conditions = Conditions(self.unit, self.currency, self.accept)
        return Agent(self.name, self, records, self.max_reports, self.seed, conditions)


def load_contact(file: Path | None, flags: dict[str, Any], dials: bool) -> Contact:
    """For the commands that need no cost."""
    data = _from_file(file)
    data |= _from_variables(data | flags, dials) | flags
    keys = Contact.model_fields if dials else ["state"]
    return parse(Contact, {key: data[key] for key in keys if key in data}, str(file or ""))


@advice_in(FILE_KEYS)
def load_settings(
    file: Path | None, flags: dict[str, Any], dials: bool = False
) -> SupplierSettings:
    data, base = _from_file(file), file.parent if file else Path()
    given = data | flags  # a variable may well be meant for another command
    overrides = _from_variables(given, dials) | flags
    data |= {key: _decoded(key, value) for key, value in overrides.items()}
    if "cost" not in data:
        raise InputError("cost is required: give --cost with a price table's file, or --config")
    settings = parse(SupplierSettings, data, str(file or ""))
    note_unused_settings(settings, given, dials)
    reader = Reader.beside(Path() if "cost" in overrides else base, settings)
    settings = located(settings, reader)
    reader.remark_on_warnings()
    settings = settings.model_copy(update=reader.own_units(settings.currency, settings.unit))
    if isinstance(cost := settings.cost, TableCost) and cost.convex_envelope:
        remarks.warning("where the convex envelope lies under your table, so may your payment")
    return settings


def _from_file(file: Path | None) -> dict[str, Any]:
    data = read_document(file) if file else {}
    for key in ("state", "tls_cert", "tls_key", "tls_client_ca", "ca_file"):
        if file and isinstance(data.get(key), str):
            data[key] = file.parent / data[key]
    return data


def _from_variables(given: dict[str, Any], dials: bool) -> dict[str, str]:
    """An agent that dials also reads those of `pvcg`, but PVCG_URL only beside a credential."""
    found = _variables("PVCG_SUPPLIER_", SupplierSettings.model_fields)
    if dials:
        found |= _variables("PVCG_", ["credential", "ca_file"])
        if "credential" in given | found:
            found |= _variables("PVCG_", ["url"])
    return found


def _variables(prefix: str, keys: Iterable[str]) -> dict[str, str]:
    return {key: value for key in keys if (value := os.environ.get(prefix + key.upper()))}


def _decoded(key: str, value: Any) -> Any:
    if key not in _JSON_VALUED or not isinstance(value, str):
        return value
    if key == "cost" and Path(value).suffix.lower() in _TABLES:
        return {"kind": "table", "file": value}
    try:
        return json.loads(value)
    except ValueError:
        raise InputError(f"{key} must be JSON, such as {_JSON_VALUED[key]}") from None

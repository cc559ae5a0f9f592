"""A market file: a revenue, and suppliers with their true costs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from pvcg.auction.prior import read_prior
from pvcg.auction.terms import Settings, Terms, check_distinct
from pvcg.revenue.specs import Formula, Revenue, locate
from pvcg_shared.costs import FileOptions, Offer, beside
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, Noise, Spec, parse
from pvcg_shared.tables import blocks
from pvcg_shared.tables.sheets import TableFile
from pvcg_shared.tables.text import read_document

FORMAT_VERSION = 1
MarketSource = str | os.PathLike[str] | Mapping[str, Any]


class Supplier(Offer):
    name: Name


class Market(Settings, FileOptions):
    """Any of an auction's settings may stand at the top of the file."""

    format_version: int = FORMAT_VERSION
    noise: Noise = 0
    revenue: Revenue
    suppliers: list[Supplier] = Field(min_length=1)
    offers: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct(self.names)
        if isinstance(self.revenue, Formula):
            self.revenue.check_names(self.names)
        return self

    @property
    def names(self) -> list[str]:
        return [supplier.name for supplier in self.suppliers]

    def terms(self, **overrides: Any) -> Terms:
        settings = {name: getattr(self, name) for name in Settings.model_fields}
        parties = {"suppliers": self.names, "revenue": self.revenue}
        return parse(Terms, settings | parties | overrides)


def load_market(source: MarketSource, **overrides: Any) -> Market:
    """With tables read in and the default noise handed down. `overrides` replace top-level keys."""
    if isinstance(source, Mapping):
        data, base, label = {**source, **overrides}, Path(), ""
    else:
        data, base, label = (
            read_document(Path(source)) | overrides,
            Path(source).parent,
            str(source),
        )
    prefix = f"{label}: " if label else ""
    if data.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{prefix}this release reads format_version {FORMAT_VERSION} only")
    options = parse(FileOptions, {k: data[k] for k in FileOptions.model_fields if k in data}, label)
    if isinstance(data.get("offers"), str):
        if "suppliers" in data:
            raise InputError(f"{prefix}give either offers or suppliers, not both")
        data["suppliers"] = _offers(options.open(beside(base, data["offers"])), options)
    if "revenue" in data:
        data["revenue"] = locate(data["revenue"], base, options)
    market = parse(Market, data, label)

    def noisy(part: Any) -> Spec:
        spec: Spec = part.model_copy(update={"noise": market.noise}) if part.noise is None else part
        return spec

    suppliers = [noisy(supplier.located(base, options)) for supplier in market.suppliers]
    return market.model_copy(update={"suppliers": suppliers, "revenue": noisy(market.revenue)})


def market_from_tables(
    offers: TableFile, demand: TableFile, options: FileOptions, **settings: Any
) -> Market:
    suppliers = _offers(offers, options)
    ends, values = blocks.read_demand(demand, options.convex_envelope)
    revenue = {"kind": "table", "quantities": ends, "marginal_values": values}
    return parse(Market, {"suppliers": suppliers, "revenue": revenue, **settings})


def read_request(file: Path) -> dict[str, Any]:
    """A body for POST /v1/auctions, with the tables that the file names read in."""
    data = read_document(file)
    reading = {key: data.pop(key) for key in FileOptions.model_fields if key in data}
    options, listed = parse(FileOptions, reading, str(file)), data.get("suppliers")
    if "offers" in data or (isinstance(listed, list) and any(isinstance(s, dict) for s in listed)):
        raise InputError(f"{file}: suppliers must be a list of names; costs are never sent")
    if "revenue" in data:
        data["revenue"] = locate(data["revenue"], file.parent, options)
    side = data.get("consumers")
    if isinstance(side, dict) and isinstance(side.get("prior"), str):
        side |= read_prior(options.open(beside(file.parent, side.pop("prior")))).model_dump()
    return data


def _offers(file: TableFile, options: FileOptions) -> list[dict[str, Any]]:
    return [
        {"name": name, "cost": {"kind": "table", "quantities": ends, "marginal_costs": costs}}
        for name, (ends, costs) in blocks.read_offers(file, options.convex_envelope).items()
    ]

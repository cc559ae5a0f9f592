"""A market file: a revenue, and suppliers with their true costs."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from pydantic import Field, model_validator

from pvcg.auction.as_read import AsRead
from pvcg.auction.modelling import common_multiple
from pvcg.auction.prior import read_prior
from pvcg.auction.revenue_files import locate
from pvcg.auction.terms import Purchase, Settings, Terms
from pvcg.revenue.specs import PiecewiseLinearRevenue, TableRevenue
from pvcg_shared.costs import Offer, TableCost
from pvcg_shared.documents import read_document
from pvcg_shared.errors import InputError
from pvcg_shared.schema import NO_LIMIT, Name, Noise, Spec, parse
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.frames import is_frame, without_frames
from pvcg_shared.tables.columns.layout import OFFERS as OF_SEVERAL
from pvcg_shared.tables.offers import located
from pvcg_shared.tables.options import FOR_COSTS, FOR_OFFERS, FileOptions
from pvcg_shared.tables.reader import Reader
from pvcg_shared.tables.remarks import collected_remarks
from pvcg_shared.tables.remedies import (
    FILE_KEYS,
    advice_in,
    leave_out,
    refusal,
    spelled,
)

if TYPE_CHECKING:
    from pandas import DataFrame

    from pvcg.auction.items.clearing import ItemsMarket

FORMAT_VERSION = 1
MarketSource: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | DataFrame"
OFFERS, DEMAND = "offers", "demand"


class Supplier(Offer):
    name: Name


class Market(Purchase, FileOptions, AsRead):
    """Any of an auction's settings may stand at the top of the file."""

    format_version: int = FORMAT_VERSION
    noise: Noise = 0
    suppliers: list[Supplier] = Field(min_length=1)
    offers: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_against(self.names)
        return self

    @property
    def names(self) -> list[str]:
        return [supplier.name for supplier in self.suppliers]

    def terms(self, **overrides: Any) -> Terms:
        settings = {name: getattr(self, name) for name in Settings.model_fields}
        parties = {"suppliers": self.names, "revenue": self.revenue}
        return parse(Terms, settings | parties | overrides)


AnyMarket: TypeAlias = "Market | ItemsMarket"


class Markets(dict[str, AnyMarket]):
    """A market for each value under `each`, or else one under the empty name."""

    def __init__(self) -> None:
        self.refused: dict[str, InputError] = {}  # the other values, and what is wrong with each


def load_market(source: MarketSource, **overrides: Any) -> Market:
    """With tables read in and the default noise handed down. `overrides` replace top-level keys."""
    if not isinstance(market := load_any_market(source, **overrides), Market):
        raise InputError(
            "a market of several items can only be cleared exactly, from its bids. Simulations and "
            "agents that answer questions are for one good"
        )
    return market


def load_any_market(source: MarketSource, **overrides: Any) -> AnyMarket:
    """As `load_market`, but it may have several items."""
    markets = load_markets(source, **overrides)
    if "" not in markets:
        raise InputError(
            "the key each makes several markets, which only pvcg clear can take; "
            "pick one of them with the key where instead"
        )
    return markets[""]


def load_markets(source: MarketSource, **overrides: Any) -> Markets:
    """One for each value in the column `each`; without that, one under the empty name."""
    if isinstance(source, str | os.PathLike):
        keys, base, label = read_document(Path(source)), Path(source).parent, str(source)
    elif isinstance(source, Mapping) or is_frame(source):
        keys = dict(source) if isinstance(source, Mapping) else {OFFERS: source}
        base, label = Path(), ""
    else:
        kinds = "a market file's path, a mapping or a pandas DataFrame of offers"
        raise InputError(f"a market is {kinds}, and not a {type(source).__name__}")
    data, frames = without_frames(keys | overrides)
    return _load(data, label, lambda options: Reader.beside(base, options, frames))


def markets_from_tables(offers: TableFile, demand: TableFile | None, **keys: Any) -> Markets:
    """As for a market file that names these tables, and has these other keys."""
    files, data = {OFFERS: offers}, keys | {"offers": OFFERS}
    if demand:
        files[DEMAND], data["revenue"] = demand, {"kind": "table", "file": DEMAND}
    return _load(data, "", lambda options: Reader(options, files.__getitem__))


def _load(data: dict[str, Any], label: str, new_reader: Callable[[FileOptions], Reader]) -> Markets:
    prefix = f"{label}: " if label else ""
    if data.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{prefix}this release reads format_version {FORMAT_VERSION} only")
    options = parse(FileOptions, {k: data[k] for k in FileOptions.model_fields if k in data}, label)
    markets = Markets()
    if data.get("items") is not None:
        markets[""] = _of_items(data, label, options, new_reader)
        return markets
    reader = new_reader(options)
    with collected_remarks() as notes:
        variants = _variants(data, prefix, reader)
        if isinstance(offers := data.get("offers"), str):
            markets.refused |= reader.refused(offers)
        for value, keys in variants.items():
            try:
                market = _market(keys, label, reader, value)
                named = reader.units(data.get("currency"), data.get("unit"), market=value)
                markets[value] = market.model_copy(update=named)
            except InputError as error:
                if not reader.has_read_all:  # so it is a whole table that is at fault
                    raise
                markets.refused[value] = error
        if not markets:
            raise next(iter(markets.refused.values()))
        reader.remark_on_spare_demand([*markets, *markets.refused])
    reader.check_all_used()
    warnings = reader.warnings()
    for each in markets.values():
        each.keep_reading(notes, warnings)
    return markets


def _of_items(
    data: dict[str, Any],
    label: str,
    options: FileOptions,
    new_reader: Callable[[FileOptions], Reader],
) -> "ItemsMarket":
    """`items` is a list of them, or the heading of the column that names them in the offers."""
    from pvcg.auction.items import reading
    from pvcg.auction.items.clearing import ItemsMarket

    items, offers = data["items"], data.get("offers")
    keys = {key: value for key, value in data.items() if key not in FileOptions.model_fields}
    if not isinstance(offers, str):
        if given := ["items"] * isinstance(items, str) + options.given(
            tuple(FileOptions.model_fields)
        ):
            raise InputError(f"{spelled(**{given[0]: None})} needs a table of offers here")
        return parse(ItemsMarket, keys, label)
    if "suppliers" in data or not isinstance(items, str | list):
        raise InputError("with offers, items is a heading or a list, and suppliers is left out")
    with collected_remarks() as notes:
        if isinstance(items, list):
            names = [item.name for item in reading.parse_items(items)]
            items = reading.column_of_items(
                new_reader(options).open(offers), OF_SEVERAL, options, names
            )
        reader = new_reader(reading.for_items(options, items))
        market = parse(ItemsMarket, reading.market_keys(keys, reader), label)
    reader.check_all_used()
    market.keep_reading(notes, reader.warnings())
    return market


def _variants(data: dict[str, Any], prefix: str, reader: Reader) -> dict[str, dict[str, Any]]:
    """Each market's keys, with the table of offers read in."""
    if not isinstance(name := data.get("offers"), str):
        for key in reader.options.given(FOR_OFFERS):
            raise InputError(f"{prefix}{key} needs a table of offers")
        return {"": data}
    if "suppliers" in data:
        raise InputError(f"{prefix}give either offers or suppliers, not both")
    if reader.options.demand_where and data.keys() & {"revenue", "buy"}:
        problem = f"{spelled(demand_where=None)} takes the demand from the offers' own file"
        raise refusal(prefix + problem, leave_out("revenue", "buy", "max_price"))
    if reader.options.one_contract and (data.get("buy", 1) != 1 or "max_price" not in data):
        problem = (
            f"{spelled(one_contract=None)} buys one contract, so it needs only "
            f"{spelled(max_price=None)}, the most that it is worth"
        )
        raise refusal(prefix + problem, leave_out("buy", "revenue"))
    return {
        value: ({} if "revenue" in data else reader.purchase(name, value))
        | data
        | {"suppliers": suppliers}
        for value, suppliers in reader.offers(name).items()
    }


def _market(data: dict[str, Any], label: str, reader: Reader, value: str) -> Market:
    if "revenue" in data:
        data = data | {"revenue": locate(data["revenue"], reader, value)}
    shape = dict.fromkeys(reader.options.given(("nonconvex", "all_units")), True)
    if isinstance(data.get("suppliers"), list) and shape:
        data = data | {"suppliers": [_shaped(supplier, shape) for supplier in data["suppliers"]]}
    market = parse(Market, data, label)

    def noisy(part: Any) -> Spec:
        spec: Spec = part.model_copy(update={"noise": market.noise}) if part.noise is None else part
        return spec

    suppliers = [noisy(_within_reach(located(each, reader), market)) for each in market.suppliers]
    return market.model_copy(update={"suppliers": suppliers, "revenue": noisy(market.revenue)})


def _shaped(supplier: Any, shape: dict[str, bool]) -> Any:
    """The keys nonconvex and all_units also serve the tables that are written out in the file."""
    cost = supplier.get("cost") if isinstance(supplier, dict) else None
    if isinstance(cost, dict) and cost.get("kind") == "table" and not cost.get("convex_envelope"):
        return supplier | {"cost": shape | cost}
    return supplier


def _within_reach(supplier: Supplier, market: Market) -> Supplier:
    """A last price that has no end runs to the most that the buyer can take, if that is known."""
    if supplier.limit < NO_LIMIT or supplier.capacity is not None:
        return supplier
    limits, revenue = [market.total_cap, market.max_each], market.revenue
    if isinstance(revenue, TableRevenue | PiecewiseLinearRevenue):
        [weight] = revenue.over([supplier.name]).index.weights
        # Past the demand, only a break, a minimum or a whole step can be worth reaching.
        breaks = supplier.cost.quantities[:-1] if isinstance(supplier.cost, TableCost) else []
        useful = max(revenue.quantities[-1] / (weight or 1), supplier.min_quantity, *breaks)
        step = common_multiple(market.quantity_step, supplier.pack)
        limits.append(math.ceil(useful / step) * step if step else useful)
    most = min(filter(None, limits), default=NO_LIMIT)
    return supplier.model_copy(update={"capacity": min(most, supplier.limit)})


@advice_in(FILE_KEYS)
def read_request(file: Path) -> dict[str, Any]:
    """A body for POST /v1/auctions, with the tables that the file names read in."""
    data = read_document(file)
    reading = {key: data.pop(key) for key in FileOptions.model_fields if key in data}
    options, names = parse(FileOptions, reading, str(file)), data.get("suppliers")
    if "offers" in data or (isinstance(names, list) and any(isinstance(s, dict) for s in names)):
        raise InputError(f"{file}: suppliers must be a list of names; costs are never sent")
    for key in reading.keys() & set(FOR_COSTS):
        raise InputError(f"{file}: {key} is for a table of offers, and an auction has none")
    reader = Reader.beside(file.parent, options)
    if "revenue" in data:
        data["revenue"] = locate(data["revenue"], reader)
    side = data.get("consumers")
    if isinstance(side, dict) and isinstance(side.get("prior"), str):
        side |= read_prior(reader.open(side.pop("prior"))).model_dump()
    return data | reader.units(data.get("currency"), data.get("unit"))

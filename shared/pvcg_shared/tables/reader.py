"""Reads all the tables of one market, and keeps what must be said of them together."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pvcg_shared import blocks, units
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.tables import remarks
from pvcg_shared.tables.bids import read_table
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.frames import frame_file
from pvcg_shared.tables.cells.sheets import alike
from pvcg_shared.tables.columns.layout import COSTS, DEMAND, OFFERS, Kind
from pvcg_shared.tables.columns.stated_units import agreed
from pvcg_shared.tables.options import FOR_COSTS, FOR_OFFERS, FileOptions, beside
from pvcg_shared.tables.phrases import quoted
from pvcg_shared.tables.pricing.tiers import Bid, Tiers
from pvcg_shared.tables.remedies import give, spelled
from pvcg_shared.tables.table import Table

Keys = dict[str, Any]
_TABLE_KEYS: dict[Tiers, Keys] = {
    "rising": {"kind": "table"},
    "further": {"kind": "table", "nonconvex": True},
    "levelled": {"kind": "table", "convex_envelope": True},
    "all": {"kind": "table", "all_units": True},
}


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pauses the garbage collector, which would spend long on rows that hold no cycles."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass
class Reader:
    """Its methods give the keys that a market file would have in place of the table."""

    options: FileOptions
    open: Callable[[str], TableFile]
    base: Path = Path()
    tables: dict[tuple[str, Kind, tuple[bool, ...]], Table] = field(default_factory=dict)
    has_read_all: bool = True  # no table has been refused as a whole

    @classmethod
    def beside(cls, base: Path, options: FileOptions, frames: Keys | None = None) -> Self:
        """A name is that of one of the `frames`, or else a path from `base`."""

        def open_table(name: str) -> TableFile:
            if frames and name in frames:
                return frame_file(name, frames[name], options.decimal)
            return options.open(beside(base, name))

        return cls(options, open_table, base)

    @_without_garbage_collection()
    def offers(self, name: str) -> dict[str, list[Keys]]:
        """The suppliers of each market. Without `each` there is one, under ""."""
        table = self._read(name, OFFERS, self.options)
        return {
            value: [{"name": supplier, **offer_keys(bid)} for supplier, bid in bids.items()]
            for value, bids in table.markets.items()
        }

    def item_offers(self, name: str, is_several: bool = True) -> Table:
        """Return a table whose values under `each` are the items of one auction."""
        return self._read(name, Kind(is_several=is_several, has_items=True), self.options)

    def wanted(self, name: str) -> list[str]:
        """Return the values under `each` that a table of demand names."""
        table = self._read(name, DEMAND, self.options)
        for error in table.refused.values():
            raise error
        return list(filter(None, table.demand))

    def refused(self, name: str) -> dict[str, InputError]:
        """Return why each market that `offers` lacks could not be read."""
        return self._read(name, OFFERS, self.options).refused

    def purchase(self, name: str, market: str) -> Keys:
        """What a table of offers says that the buyer wants: a `revenue`, a `buy`, or nothing."""
        table = self._read(name, OFFERS, self.options)
        if self.options.demand_where:
            return {"revenue": self._revenue(table, market)}
        if self.options.one_contract:
            return {"buy": 1.0}
        if not table.is_across:
            return {}
        asked = {bid.capacity for bid in table.markets[market].values()}
        return {"buy": asked.pop()} if len(asked) == 1 else {}

    def costs(
        self, name: str, envelope: bool = False, nonconvex: bool = False, all_units: bool = False
    ) -> Keys:
        """One supplier's own table, which needs no supplier column. These switches outrank ours."""
        if keys := self.options.given(FOR_OFFERS):
            advice = "; for one supplier's table, use where" if keys[0] == "each" else ""
            raise InputError(f"{keys[0]} needs a table of offers{advice}")
        table = self._read(name, COSTS, self._shaped(envelope, nonconvex, all_units))
        if len(bids := table.markets[""]) > 1:
            problem = f"holds the offers of {listed(list(bids))}; keep one supplier's with where"
            raise InputError(f"{table.name} {problem}")
        return offer_keys(next(iter(bids.values())))

    def demand(self, name: str, market: str = "", envelope: bool = False) -> Keys:
        return self._revenue(self._read(name, DEMAND, self._shaped(envelope)), market)

    def _revenue(self, table: Table, market: str) -> Keys:
        found = [bid for value, bid in table.demand.items() if alike(value) in ("", alike(market))]
        if not found:
            for value, error in table.refused.items():
                if alike(value) == alike(market):
                    raise error
            raise InputError(f"{table.name} has no demand for {self.options.each} {market!r}")
        quantities, values, meaning, _ = found[0]
        if meaning.counting != "points":
            values = blocks.monotone(
                quantities, values, rising=False, envelope=True, refuse=blocks.refuse_entry
            )
        kind = "piecewise_linear" if meaning.counting == "points" else "table"
        return {"kind": kind, "quantities": quantities, "marginal_values": values}

    def remark_on_spare_demand(self, markets: Sequence[str]) -> None:
        offered = {"", *map(alike, markets)}
        for table in self.tables.values():
            if spare := [value for value in table.demand if alike(value) not in offered]:
                said = table.name, self.options.each, listed(spare)
                remarks.warning("%s: nothing is offered for %s %s, so that was not cleared", *said)

    def warnings(self) -> list[tuple[str, str]]:
        """Return the code and the details of each warning that a result is to carry."""
        tables = list(self.tables.values())
        cautions = [text for table in tables for text in table.cautions]
        cautions += [f"{where}: {text}" for table in tables for where, text in table.footnotes]
        found = [("table_remark", f"{text}.") for text in cautions]
        return found + [("columns_ignored", text) for text in [self._on_unused()] if text]

    def remark_on_warnings(self) -> None:
        """Make remarks of the warnings, for a supplier's own table, which has no result yet."""
        for table in self.tables.values():
            for text in table.cautions:
                remarks.warning("Warning: %s.", text)
            for where, text in table.footnotes:
                remarks.with_costs(f"Warning: {where}", f": {text}.")
        if text := self._on_unused():
            remarks.warning("Warning: these columns were not used, and could matter. %s.", text)

    def _on_unused(self) -> str:
        """`ignore` takes a heading that the offers have, so other columns can only be deleted."""
        if not (tables := [table for table in self.tables.values() if table.ignored]):
            return ""
        lists = [
            f"{t.name}: {quoted(t.ignored, len(t.ignored))}. {t.advice}".strip() for t in tables
        ]
        names = list(dict.fromkeys(name for table in tables for name in table.ignorable))
        steps = [str(give(ignore=names))] if names else []
        if rest := [name for table in tables for name in table.ignored if name not in names]:
            steps.append(f"delete {quoted(rest)}")
        return (
            f"{' '.join(lists)} If one matters, read it with {spelled(column=None)} or "
            f"{spelled(apply=None)}, or pick rows by it with {spelled(where=None)}. "
            f"If none does, {' and '.join(steps)}"
        )

    def check_all_used(self) -> None:
        """No option may go without effect."""
        kinds, keys = {kind for _, kind, _ in self.tables}, self.options.only_for_files
        if not kinds and keys:
            raise InputError(f"{keys[0]} is for a table's file, and none is named")
        if DEMAND not in kinds and self.options.demand_sheet:
            raise InputError("demand_sheet is for a workbook of demand, and none is named")
        if kinds == {DEMAND} and (for_costs := [key for key in keys if key in FOR_COSTS]):
            raise InputError(f"{for_costs[0]} is for a table of costs, and none is named")

    def units(
        self, currency: object = None, unit: object = None, source: str = "", market: str = ""
    ) -> dict[str, str]:
        """The tables' one `currency` and `unit`, which must agree with any that are set."""
        mentions = [
            mention
            for table in self.tables.values()
            for value, own in table.mentions.items()
            if alike(value) in ("", alike(market))
            for mention in own
        ]
        named = {mention.kind for mention in mentions}
        if isinstance(currency, str) and "currency" in named:
            mentions.insert(0, units.stated_currency(currency, source or "the setting currency"))
        if isinstance(unit, str) and "unit" in named:
            mentions.insert(0, units.stated_unit(unit, source or "the setting unit"))
        return agreed(mentions)

    def currency(
        self, stated: object = None, source: str = "the setting currency"
    ) -> dict[str, str]:
        """The one `currency` of all the tables' markets, as a key, if they name any."""
        every = (
            each
            for table in self.tables.values()
            for own in table.mentions.values()
            for each in own
        )
        mentions = list(dict.fromkeys(each for each in every if each.kind == "currency"))
        if mentions and isinstance(stated, str):
            mentions.insert(0, units.stated_currency(stated, source))
        return agreed(mentions)

    def own_units(self, currency: str | None, unit: str | None, source: str = "") -> dict[str, str]:
        """A supplier's `currency` and `unit`: as it states them, or else as its table does."""
        own = {"currency": currency, "unit": unit}
        stated = {key: word for key, word in own.items() if word}
        return self.units(currency, unit, source) | stated

    def _shaped(
        self, envelope: bool, nonconvex: bool = False, all_units: bool = False
    ) -> FileOptions:
        own = {"convex_envelope": envelope, "nonconvex": nonconvex, "all_units": all_units}
        return self.options.model_copy(update=own) if any(own.values()) else self.options

    def _read(self, name: str, kind: Kind, options: FileOptions) -> Table:
        shape = options.convex_envelope, options.nonconvex, options.all_units
        if (key := (name, kind, shape)) not in self.tables:
            self.has_read_all = False
            self.tables[key] = read_table(self.open(name), kind, options)
            self.has_read_all = True
        return self.tables[key]


def offer_keys(bid: Bid) -> Keys:
    cost: Keys = {"quantities": bid.quantities, "marginal_costs": bid.marginals}
    if bid.meaning.counting == "points":
        cost["kind"] = "piecewise_linear"
    else:
        cost |= _TABLE_KEYS[bid.meaning.tiers]
    capacity = {"capacity": bid.capacity} if "capacity" in bid.stated else {}
    return {"cost": cost, **bid.stated, **capacity}

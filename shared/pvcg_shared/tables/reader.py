"""Reads all the tables of one market, and keeps what must be said of them together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed
from pvcg_shared.tables import blocks, units
from pvcg_shared.tables.bids import Bid, Table, read_table
from pvcg_shared.tables.files import TableFile
from pvcg_shared.tables.frames import frame_file
from pvcg_shared.tables.layout import COSTS, DEMAND, OFFERS, Kind
from pvcg_shared.tables.options import FileOptions, beside
from pvcg_shared.tables.rows import alike
from pvcg_shared.tables.text import remarks

Keys = dict[str, Any]


@dataclass
class Reader:
    """Its methods give the keys that a market file would have in place of the table."""

    options: FileOptions
    open: Callable[[str], TableFile]
    base: Path = Path()
    tables: dict[tuple[str, Kind, bool, bool], Table] = field(default_factory=dict)

    @classmethod
    def beside(cls, base: Path, options: FileOptions, frames: Keys | None = None) -> Self:
        """A name is that of one of the `frames`, or else a path from `base`."""

        def open_table(name: str) -> TableFile:
            if frames and name in frames:
                return frame_file(name, frames[name], options.decimal)
            return options.open(beside(base, name))

        return cls(options, open_table, base)

    def offers(self, name: str) -> dict[str, list[Keys]]:
        """The suppliers of each market. Without `each` there is one, under ""."""
        table = self._read(name, OFFERS, self.options)
        return {
            value: [
                {"name": supplier, **_offer(bid, self.options)} for supplier, bid in bids.items()
            ]
            for value, bids in table.markets.items()
        }

    def costs(self, name: str, envelope: bool = False, nonconvex: bool = False) -> Keys:
        """One supplier's own table, which needs no supplier column. Its own flags come first."""
        options = self._shaped(envelope, nonconvex)
        table = self._read(name, COSTS, options)
        if self.options.each:
            raise InputError("each needs a table of offers; for one supplier's table, use where")
        if len(bids := table.markets[""]) > 1:
            problem = f"holds the offers of {listed(list(bids))}; keep one supplier's with where"
            raise InputError(f"{table.name} {problem}")
        return _offer(next(iter(bids.values())), options)

    def demand(self, name: str, market: str = "", envelope: bool = False) -> Keys:
        table = self._read(name, DEMAND, self._shaped(envelope))
        found = [
            bids[""] for value, bids in table.markets.items() if alike(value) in ("", alike(market))
        ]
        if not found:
            raise InputError(f"{table.name} has no rows for {self.options.each} {market!r}")
        quantities, values, is_points, _ = found[0]
        if not is_points:
            values = blocks.monotone(quantities, values, False, True, blocks.refuse_entry)
        kind = "piecewise_linear" if is_points else "table"
        return {"kind": kind, "quantities": quantities, "marginal_values": values}

    def remark_on_spare_demand(self, markets: Sequence[str]) -> None:
        offered = {"", *map(alike, markets)}
        for (_, kind, *_), table in self.tables.items():
            if kind is DEMAND and (spare := [v for v in table.markets if alike(v) not in offered]):
                said = table.name, self.options.each, listed(spare)
                remarks.warning("%s: nothing is offered for %s %s, so that was not cleared", *said)

    def units(
        self, currency: object = None, unit: object = None, source: str = ""
    ) -> dict[str, str]:
        """The tables' one `currency` and `unit`, which must agree with any that are set."""
        mentions = [mention for table in self.tables.values() for mention in table.mentions]
        named = {mention.kind for mention in mentions}
        if isinstance(currency, str) and "currency" in named:
            mentions.insert(0, units.stated_currency(currency, source or "the setting currency"))
        if isinstance(unit, str) and "unit" in named:
            mentions.insert(0, units.stated_unit(unit, source or "the setting unit"))
        return units.agreed(mentions)

    def own_units(self, currency: str | None, unit: str | None, source: str = "") -> dict[str, str]:
        """Those of a supplier's figures: what it says itself, and what its table names."""
        said = {"currency": currency, "unit": unit}
        return self.units(currency, unit, source) | {
            key: word for key, word in said.items() if word
        }

    def _shaped(self, envelope: bool, nonconvex: bool = False) -> FileOptions:
        own = {"convex_envelope": envelope, "nonconvex": nonconvex}
        return self.options.model_copy(update=own) if envelope or nonconvex else self.options

    def _read(self, name: str, kind: Kind, options: FileOptions) -> Table:
        if (key := (name, kind, options.convex_envelope, options.nonconvex)) not in self.tables:
            self.tables[key] = read_table(self.open(name), kind, options)
        return self.tables[key]


def _offer(bid: Bid, options: FileOptions) -> Keys:
    cost: Keys = {"quantities": bid.quantities, "marginal_costs": bid.marginals}
    shape = {"convex_envelope": options.convex_envelope, "nonconvex": options.nonconvex}
    cost |= {"kind": "piecewise_linear"} if bid.is_points else {"kind": "table", **shape}
    stated = dict(bid.stated)
    if "capacity" in stated:
        stated["capacity"] = min(stated["capacity"], bid.quantities[-1])
    return {"cost": cost, **stated}

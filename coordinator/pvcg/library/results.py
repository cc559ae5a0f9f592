"""The result that programs get, with a table, a plot, a report and a notebook's display."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from pydantic import PrivateAttr

from pvcg.auction import result as plain
from pvcg.charts.digits import column_format
from pvcg.library import display, summary
from pvcg_shared.errors import InputError
from pvcg_shared.saving import write_report

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from pvcg.auction.view import AuctionView


@dataclass(frozen=True)
class _Fetcher:
    """Gets a report from a coordinator.

    It holds a connection and a token, so a copy of the result shares it, and a pickle drops it.
    """

    html: Callable[[], str]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()


class Result(plain.Result):
    """Whom to buy from, how much, and what to pay."""

    _source: "AuctionView | _Fetcher | None" = PrivateAttr(None)  # of the report

    @classmethod
    def of(cls, result: plain.Result, report: Callable[[], str]) -> Self:
        """`report` gives the report's HTML, and is called only when that is asked for."""
        return cls._with_source(result, _Fetcher(report))

    @classmethod
    def of_view(cls, view: "AuctionView") -> Self:
        assert view.result is not None
        return cls._with_source(view.result, view.for_report())

    @classmethod
    def _with_source(cls, result: plain.Result, source: "AuctionView | _Fetcher") -> Self:
        made = cast(Self, cls.model_construct(set(result.model_fields_set), **dict(result)))
        made._source = source
        return made

    def __eq__(self, other: object) -> bool:
        """By the fields alone, wherever each came from."""
        return dict(self) == dict(other) if isinstance(other, plain.Result) else NotImplemented

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each supplier, indexed by name. It needs `pvcg[pandas]`.

        With several items, a column `quantity of ITEM` follows for each.
        """
        items = [item.name for item in self.items or ()]
        table = display.frame([_flat(row, items) for row in self.suppliers])
        return table if self.total_fees else table.drop(columns="fee")

    def plot(self) -> "Figure":
        """The largest sellers' quantities and payments, as a matplotlib figure."""
        from pvcg.charts import auction

        return auction.awards.figure(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes one self-contained HTML page. It shows costs, so it is not for suppliers."""
        if self._source is None:
            raise InputError(
                "a report needs the auction's curves, which this copy of the result lacks; use the "
                "result that clear or simulate gave, or client.auction(id).report(path)"
            )
        if isinstance(self._source, _Fetcher):
            return write_report(path, self._source.html())
        from pvcg.web.report import render_report

        return write_report(path, render_report(replace(self._source, result=self)))

    def _repr_html_(self) -> str:
        money = column_format(summary.amounts(self))
        charges = [
            f"Consumer {each.name} is charged {money(each.charge)}."
            for each in (self.demand.consumers if self.demand else ())
        ]
        remarks = [*summary.remarks(self, money), *charges, *self.notes]
        items = summary.item_columns(self) if self.items else {}
        return display.notebook_html(self.warnings, summary.columns(self, money), remarks, items)


def _flat(row: plain.SupplierResult, items: list[str]) -> dict[str, Any]:
    """With a number in each cell of figures: an interval is two, and a missing one is NaN."""
    cells = row.model_dump(exclude={"items", "item_costs", "package", "shut_out_by"})
    cells["unit_price"] = math.nan if row.unit_price is None else row.unit_price
    for name in ("quantity", "payment"):
        low, high = cells.pop(f"{name}_interval") or (math.nan, math.nan)
        cells |= {f"{name}_low": low, f"{name}_high": high}
    first = {name: cells[name] for name in ("name", "quantity", "payment", "fee")}
    return (
        first | cells | {f"quantity of {name}": (row.items or {}).get(name, 0.0) for name in items}
    )

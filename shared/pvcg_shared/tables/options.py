"""How to read tables: the same keys in a file, on the command line and in the dashboard."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from pvcg_shared.schema import Spec
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.numerals import Mark

Role = Literal[
    "supplier",
    "quantity",
    "size",
    "from",
    "marginal_cost",
    "total_price",
    "fixed_cost",
    "min_quantity",
    "capacity",
    "marginal_value",
]
# What a user can say that a column does. `pricing.effects` describes each.
Effect = Literal[
    "price_per",
    "percent_off",
    "share_off",
    "amount_off",
    "percent_on",
    "per_unit",
    "per_row",
    "per_order",
    "pack",
    "priced_pack",
    "counted_pack",
    "indivisible",
    "latest",
    "order_discount",
    "discount_from",
]
Value = StrictBool | float | str
Where = dict[str, Value | list[Value]]
# Only a table of several suppliers' offers has a use for these.
FOR_OFFERS = ("each", "each_row", "demand_where", "across")
# These say how a supplier's prices are read, so a demand table has no use for them.
FOR_COSTS = (
    *FOR_OFFERS,
    "where",
    "negative_where",
    "nonconvex",
    "all_units",
    "all_or_nothing",
    "separate_bids",
    "one_contract",
    "sheet",
    "apply",
)
# A cost or a revenue that is written out has a use for these too.
_FOR_CURVES = ("encoding", "decimal", "convex_envelope", "nonconvex", "all_units", "all_or_nothing")
_RIVAL_KEYS = (
    ("nonconvex", "convex_envelope"),
    ("all_units", "convex_envelope"),
    ("all_units", "points"),
    ("all_units", "separate_bids"),
    ("separate_bids", "points"),
    ("one_contract", "points"),
    ("one_contract", "all_units"),
    ("one_contract", "separate_bids"),
    ("one_contract", "demand_where"),
)
_RIVAL_ROLES = (("size", "quantity"), ("marginal_cost", "total_price"))


class FileOptions(Spec):
    encoding: str | None = None
    decimal: Mark | None = None
    sheet: str | None = None
    demand_sheet: str | None = None
    column: dict[Role, str] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)
    apply: dict[str, Effect] = Field(default_factory=dict)
    keep: list[str] = Field(default_factory=list)
    skip: list[str] = Field(default_factory=list)
    across: Literal["unit_price", "total_price"] | None = None
    where: Where = Field(default_factory=dict)
    demand_where: Where = Field(default_factory=dict)
    negative_where: Where = Field(default_factory=dict)
    each: str | None = None
    each_row: bool = False
    one_contract: bool = False
    points: bool = False
    separate_bids: bool = False
    all_units: bool = False
    nonconvex: bool = False
    convex_envelope: bool = False
    all_or_nothing: bool = False

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        for key, rival in _RIVAL_KEYS:
            if getattr(self, key) and getattr(self, rival):
                raise ValueError(f"give either {key} or {rival}")
        for role, rival in _RIVAL_ROLES:
            if role in self.column and rival in self.column:
                raise ValueError(f"column: give either {role} or {rival}")
        return self

    def given(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key)]

    @property
    def only_for_files(self) -> list[str]:
        """The keys that were given, and mean nothing unless a table's file is read."""
        return self.given(tuple(key for key in FileOptions.model_fields if key not in _FOR_CURVES))

    def open(self, path: Path) -> TableFile:
        return TableFile.open(path, self.encoding, self.decimal)


def beside(base: Path, name: str) -> Path:
    """A path relative to the file that names it. Windows separators work everywhere."""
    return base / name.replace("\\", "/")

"""How to read tables: the same keys in a file, on the command line and in the dashboard."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from pvcg_shared.schema import Spec
from pvcg_shared.tables.files import TableFile
from pvcg_shared.tables.numerals import Mark

Role = Literal[
    "supplier",
    "quantity",
    "size",
    "marginal_cost",
    "fixed_cost",
    "min_quantity",
    "capacity",
    "marginal_value",
]
Value = StrictBool | float | str


class FileOptions(Spec):
    encoding: str | None = None
    decimal: Mark | None = None
    convex_envelope: bool = False
    nonconvex: bool = False
    points: bool = False
    column: dict[Role, str] = Field(default_factory=dict)
    where: dict[str, Value | list[Value]] = Field(default_factory=dict)
    each: str | None = None

    @model_validator(mode="after")
    def _one_reading(self) -> Self:
        if self.nonconvex and self.convex_envelope:
            raise ValueError("give either nonconvex or convex_envelope")
        if "size" in self.column and "quantity" in self.column:
            raise ValueError("column: give either size or quantity")
        if "size" in self.column and self.points:
            raise ValueError("points stand at a quantity, and have no size")
        return self

    def open(self, path: Path) -> TableFile:
        return TableFile.open(path, self.encoding, self.decimal)


def beside(base: Path, name: str) -> Path:
    """A path relative to the file that names it. Windows separators work everywhere."""
    return base / name.replace("\\", "/")

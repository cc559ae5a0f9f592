"""How a supplier describes its own cost. These never travel to a coordinator."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg_shared.arrays import Floats
from pvcg_shared.errors import InputError
from pvcg_shared.functions import CostFunction
from pvcg_shared.schema import Noise, NonNegative, Number, Spec
from pvcg_shared.tables import blocks
from pvcg_shared.tables.numerals import Mark
from pvcg_shared.tables.sheets import TableFile
from pvcg_shared.targets import Target, load_target


class QuadraticCost(Spec):
    kind: Literal["quadratic"] = "quadratic"
    linear: Number = 0
    quadratic: NonNegative = 0

    def marginal(self, x: Floats) -> Floats:
        return self.linear + 2 * self.quadratic * x


class PowerCost(Spec):
    kind: Literal["power"] = "power"
    scale: NonNegative
    exponent: Annotated[Number, Field(le=20)]

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if self.exponent < 1:
            raise ValueError("exponent must be at least 1, or the marginal cost falls")
        return self

    def marginal(self, x: Floats) -> Floats:
        return self.scale * self.exponent * x ** (self.exponent - 1)


class TableCost(Spec):
    kind: Literal["table"] = "table"
    file: str | None = None
    quantities: list[NonNegative] = Field(default_factory=list)
    marginal_costs: list[Number] = Field(default_factory=list)
    convex_envelope: bool = False

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if self.file is None:
            blocks.check_columns(self.quantities, self.marginal_costs)
            self.levelled()
        elif self.quantities or self.marginal_costs:
            raise ValueError("give either file, or quantities and marginal_costs")
        return self

    def levelled(self) -> list[float]:
        return blocks.monotone(
            self.quantities, self.marginal_costs, True, self.convex_envelope, blocks.refuse_entry
        )

    def marginal(self, x: Floats) -> Floats:
        block = np.minimum(np.searchsorted(self.quantities, x), len(self.quantities) - 1)
        return np.array(self.levelled())[block]


class PiecewiseLinearCost(Spec):
    kind: Literal["piecewise_linear"] = "piecewise_linear"
    quantities: list[NonNegative]
    marginal_costs: list[Number]

    @model_validator(mode="after")
    def _convex(self) -> Self:
        blocks.check_points(self.quantities, self.marginal_costs, rising=True)
        return self

    def marginal(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self.quantities, self.marginal_costs))


class PythonCost(Spec):
    kind: Literal["python"] = "python"
    target: Target
    directory: str = "."

    @cached_property
    def function(self) -> CostFunction:
        return CostFunction(load_target(self.target, self.directory))

    def marginal(self, x: Floats) -> Floats:
        return self.function.call_and_wait(x)


Cost = Annotated[
    QuadraticCost | PowerCost | TableCost | PiecewiseLinearCost | PythonCost,
    Field(discriminator="kind"),
]


class FileOptions(Spec):
    """How to read the tables that a file names."""

    encoding: str | None = None
    decimal: Mark | None = None
    convex_envelope: bool = False

    def open(self, path: Path) -> TableFile:
        return TableFile.open(path, self.encoding, self.decimal)


def beside(base: Path, name: str) -> Path:
    """A path relative to the file that names it. Windows separators work everywhere."""
    return base / name.replace("\\", "/")


class Offer(Spec):
    """A capacity and a cost. A table's last quantity is the capacity unless one is given."""

    capacity: NonNegative | None = None
    cost: Cost
    noise: Noise | None = None

    @model_validator(mode="after")
    def _has_capacity(self) -> Self:
        if not isinstance(self.cost, TableCost | PiecewiseLinearCost):
            if self.capacity is None:
                raise ValueError("capacity is required")
        elif self.cost.quantities and self.limit > self.cost.quantities[-1]:
            raise ValueError("capacity is past the last quantity of the cost")
        return self

    @property
    def limit(self) -> float:
        if self.capacity is None and isinstance(self.cost, TableCost | PiecewiseLinearCost):
            return self.cost.quantities[-1]
        return self.capacity or 0.0

    def located(self, base: Path, options: FileOptions) -> Self:
        """With the table read in, or the function found, relative to `base`."""
        cost = self.cost
        if isinstance(cost, PythonCost):
            cost = PythonCost(target=cost.target, directory=str((base / cost.directory).resolve()))
            load_target(cost.target, cost.directory)
        elif isinstance(cost, TableCost) and cost.file is not None:
            file = options.open(beside(base, cost.file))
            ends, costs = blocks.read_costs(file, cost.convex_envelope or options.convex_envelope)
            if (self.capacity or 0) > ends[-1]:
                raise InputError(f"{file.name}: capacity is past the table's last quantity")
            cost = TableCost(quantities=ends, marginal_costs=costs)
        return self.model_copy(update={"cost": cost})

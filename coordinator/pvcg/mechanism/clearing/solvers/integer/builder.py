"""Collects the columns and rows of a programme, one at a time."""

from collections.abc import Mapping, Sequence

import highspy
import numpy as np
from scipy.sparse import csr_array

from pvcg.mechanism.clearing.solvers import highs
from pvcg_shared.arrays import Floats

Sum = dict[int, float]  # a linear expression: the coefficient of each column in it
Row = tuple[Sum, float, float]  # and the least and the most that it may be


def total(*terms: tuple[float, Mapping[int, float]]) -> Sum:
    """Add up these multiples of expressions."""
    found: Sum = {}
    for factor, expression in terms:
        for column, coefficient in expression.items():
            found[column] = found.get(column, 0.0) + factor * coefficient
    return found


def matrix_of(rows: Sequence[Row], width: int) -> tuple[csr_array, highs.Bounds]:
    starts = np.cumsum([0, *(len(row) for row, _, _ in rows)])
    columns = np.array([column for row, _, _ in rows for column in row], np.int32)
    values = np.array([value for row, _, _ in rows for value in row.values()], float)
    lower, upper = np.array([row[1:] for row in rows], float).reshape(-1, 2).T
    return csr_array((values, columns, starts), shape=(len(rows), width)), (lower, upper)


class Builder:
    """A programme in the making. A column is known by its number."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.is_integer: list[bool] = []
        self.rows: list[Row] = []
        self.shared_rows: list[int] = []

    def column(self, upper: float, lower: float = 0.0, is_integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.is_integer.append(is_integer)
        return len(self.upper) - 1

    def switch(self) -> int:
        return self.column(1, is_integer=True)

    def at_most(self, expression: Sum, limit: float = 0.0) -> None:
        self.rows.append((expression, -np.inf, limit))

    def shared(self, expression: Sum, limit: float = 0.0) -> None:
        """Add a limit that ties several lines together, and so can be given a price."""
        self.shared_rows.append(len(self.rows))
        self.at_most(expression, limit)

    def equal(self, expression: Sum, value: float = 0.0) -> None:
        self.rows.append((expression, value, value))

    def dense(self, expression: Sum) -> Floats:
        coefficients = np.zeros(len(self.upper))
        coefficients[list(expression)] = list(expression.values())
        return coefficients

    def programme(self, objective: Sum) -> highspy.HighsLp:
        """Return the programme that minimises this objective."""
        matrix, rows = matrix_of(self.rows, len(self.upper))
        columns = np.array(self.lower, float), np.array(self.upper, float)
        integers = np.array(self.is_integer, bool)
        return highs.programme(self.dense(objective), matrix, rows, columns, integers)

"""The form of sealed rows: which arrays, lists and tables they came from.

The form is part of the commitment, and tells the buyer how to rebuild rows from their bytes. A
row's bytes are its share of each `ArrayForm`, in order, and then one *cell* for each other part.
Every cell but the last follows its length.
"""

import re
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from pvcg_shared.schema import Spec
from pvcg_shared.sealing.values import PLAIN_DTYPE

CELL_LENGTH_BYTES = 4
PANDAS_DTYPE = re.compile(r"^(object|str|string|category|boolean|(U?Int|Float)(8|16|32|64))$")

_Size = Annotated[int, Field(ge=0, lt=2**62)]
_Dtype = Annotated[str, Field(pattern=PLAIN_DTYPE.pattern)]


class ArrayForm(Spec):
    """A NumPy array whose rows all take the same number of bytes."""

    kind: Literal["array"] = "array"
    dtype: _Dtype
    shape: list[_Size] = Field(description="Of one row")


class ListForm(Spec):
    """A list, or an array of objects, which has a `shape`."""

    kind: Literal["list"] = "list"
    cells: Literal["bytes", "text", "json"]
    shape: list[_Size] | None = None


class SparseForm(Spec):
    """A SciPy sparse matrix. A cell has the columns of a row's entries, and then the entries."""

    kind: Literal["sparse"] = "sparse"
    dtype: _Dtype
    width: _Size
    is_matrix: bool = Field(description="Of SciPy's older classes, in which * is a matrix product")


class SeriesForm(Spec):
    """A pandas Series. Its name and its categories are written as `values.encode` writes them."""

    kind: Literal["series"] = "series"
    name: str
    values: ArrayForm | ListForm
    dtype: Annotated[str, Field(pattern=PANDAS_DTYPE.pattern)] | None = None
    zone: str | None = None
    categories: str | None = None
    ordered: bool = False


class GroupForm(Spec):
    """Parts that have as many rows each, such as `(X, y)` or the columns of a DataFrame."""

    kind: Literal["tuple", "dict", "records", "frame"]
    parts: list["Form"] = Field(min_length=1)
    names: list[str] | None = None


class TableForm(Spec):
    """A CSV file. A cell is the JSON list of a line's fields."""

    kind: Literal["table"] = "table"
    header: list[str] | None = None
    width: _Size


Form = Annotated[
    ArrayForm | ListForm | SparseForm | SeriesForm | GroupForm | TableForm,
    Field(discriminator="kind"),
]
FORM: TypeAdapter[Form] = TypeAdapter(Form)


class Table(NamedTuple):
    """The fields of a CSV file, as text."""

    form: TableForm
    lines: list[list[str]]

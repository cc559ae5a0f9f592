"""Plain Python values as JSON, for rows that are not numbers in an array. No code is ever stored.

What JSON lacks is written as an object with one key, which names the type: `{"tuple": [1, 2]}`.
"""

import base64
import json
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvcg_shared.errors import InputError

PLAIN_DTYPE = re.compile(
    r"^(\|(b1|i1|u1|S[1-9][0-9]{0,8})|<([iuf][248]|c8|c16|U[1-9][0-9]{0,7}|[mM]8\[[A-Za-z]{1,2}\]))$"
)
_PANDAS_MISSING = ("NAType", "NaTType")
_LAST_CODE_POINT = 0x10FFFF
_as_json = json.JSONEncoder(separators=(",", ":")).encode


def plain_array(array: NDArray[Any]) -> NDArray[Any]:
    """Give the array as it is stored: little-endian, and of a type that every machine has."""
    dtype = array.dtype.newbyteorder("<")
    if not PLAIN_DTYPE.match(dtype.str):
        raise InputError(f"cannot seal values of dtype {array.dtype}; convert them first")
    # NumPy takes any byte but 0 for True.
    return array.view("u1") != 0 if dtype.kind == "b" else array.astype(dtype, copy=False)


def read_array(content: bytes, dtype: str, shape: Sequence[int]) -> NDArray[Any]:
    """Rebuild a `plain_array` from a stranger's bytes, which NumPy itself would not check."""
    if not PLAIN_DTYPE.match(dtype):
        raise ValueError("unknown dtype")
    array = np.frombuffer(content, dtype)
    if array.dtype.kind == "b" and array.view("u1").max(initial=0) > 1:
        raise ValueError("neither true nor false")
    if array.dtype.kind == "U" and array.view("<u4").max(initial=0) > _LAST_CODE_POINT:
        raise ValueError("not Unicode")
    return array.reshape(shape).copy()


def encode(value: Any) -> bytes:
    return _as_json(_tagged(value)).encode()


def decode(content: bytes) -> Any:
    """Read a value. Only the spelling of `encode` passes, so equal rows cannot be told apart."""
    value = json.loads(content, object_hook=_untagged)
    if encode(value) != content:
        raise ValueError("not in its one spelling")
    return value


def _tagged(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value).__name__ in _PANDAS_MISSING:
        return None
    if isinstance(value, list):
        return [_tagged(each) for each in value]
    if isinstance(value, tuple):
        return {"tuple": [_tagged(each) for each in value]}
    if isinstance(value, Mapping):
        return {"dict": [[_tagged(key), _tagged(each)] for key, each in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if isinstance(value, datetime) and not getattr(value, "nanosecond", 0):
        return {"datetime": datetime.isoformat(value)}
    if type(value) is date:
        return {"date": value.isoformat()}
    if hasattr(value, "__array__") and not np.ma.is_masked(value):
        array = plain_array(np.asarray(value))
        if isinstance(array[()], float | str | bytes):  # as which it would be read back
            return _tagged(array[()])
        return {"array": [array.dtype.str, list(array.shape), _tagged(array.tobytes())]}
    raise InputError(
        f"cannot seal a value of type {type(value).__name__}; "
        "turn it into numbers, text, bytes, dates, arrays, or lists or dicts of those"
    )


_READERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "dict": dict,
    "bytes": base64.b64decode,
    "decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "array": lambda parts: read_array(parts[2], parts[0], parts[1])[()],
}


def _untagged(entry: dict[str, Any]) -> Any:
    [(tag, content)] = entry.items()
    return _READERS[tag](content)

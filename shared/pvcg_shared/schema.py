"""Field types for everything that users write, and validation errors in their words."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import filterfalse
from operator import eq
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationError,
    model_validator,
)

from pvcg_shared.errors import InputError

NO_LIMIT = 1e12  # the end of a last tier, if its table gives none
LARGEST = 1e30  # products of a few such numbers still fit in a float
_PROBLEMS_SHOWN = 3
_VISIBLE, _CODE = r"^[!-~]+$", "^[A-Za-z]{3,8}$"
PLAIN = r"^[ -~]+$"
_PATTERNS_IN_WORDS = {
    PLAIN: "must be ASCII letters, digits, signs and spaces",
    _VISIBLE: "must be ASCII letters, digits and signs, with no space",
    _CODE: "use a code of 3 to 8 letters, such as GBP, EUR or USD",
}


def _check_name(name: str) -> str:
    unusual = filterfalse(str.isprintable, name)
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in unusual):
        raise ValueError("a name cannot hold control characters or line breaks")
    if name != name.strip() or name in (".", ".."):
        raise ValueError("a name cannot begin or end with a space, or be . or ..")
    return name


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=1 / LARGEST, le=LARGEST)]
Noise = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=10)]
Name = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_check_name)]
Label = Annotated[Name, Field(max_length=32)]  # a unit or a currency, as somebody wrote it
Currency = Annotated[str, StringConstraints(pattern=_CODE, to_upper=True)]
Token = Annotated[str, Field(min_length=1, max_length=1024, pattern=_VISIBLE)]


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:128].lower(), list(known), 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def listed(names: Sequence[str], most: int = 5) -> str:
    """With semicolons if a name has a comma of its own, other than within a number."""
    joint = "; " if any(re.search(r"(?<!\d),|,(?!\d)", name) for name in names[:most]) else ", "
    return joint.join(names[:most]) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def later(default: Any, description: str, **limits: Any) -> Any:
    """Declare a field that a released program does not know, and might refuse or misread.

    It is written only where it is used, so a document that uses no such field is as it always was.
    """
    return Field(default, description=description, exclude_if=partial(eq, default), **limits)


class Spec(BaseModel):
    """Input in which an unknown key is an error: a misspelt setting must not pass unnoticed."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        fields = cls.model_fields
        for key in data if isinstance(data, dict) else ():
            if key not in fields and key not in (
                known := [f.alias or k for k, f in fields.items()]
            ):
                hint = suggestion(str(key), known) or f"; the keys here are {', '.join(known)}"
                raise ValueError(f"unknown key {str(key)[:128]!r}{hint}")
        return data


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], data: Any, source: str = "") -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        prefix = f"{source}: " if source else ""
        raise InputError(prefix + describe(error.errors(), data)) from None


def describe(errors: Sequence[Mapping[str, Any]], data: Any) -> str:
    """The first few problems, by field. Values are left out, since they may be secret."""
    lines = []
    for error in errors[:_PROBLEMS_SHOWN]:
        field, problem = _field(error["loc"], data), _problem(error)
        lines.append(f"{field}: {problem}" if field else problem)
    others = len(errors) - len(lines)
    return "; ".join(lines) + (f" (and {others} more)" if others else "")


def _problem(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if error["type"] == "union_tag_invalid":
        kinds, kind = context["expected_tags"], context["tag"][:64]
        hint = suggestion(kind, kinds.replace("'", "").split(", "))
        return f"kind {kind!r} is not one of {kinds}{hint}"
    if error["type"] == "string_pattern_mismatch":
        in_general = "is blank, or is not in the form that is needed here"
        return _PATTERNS_IN_WORDS.get(context["pattern"], in_general)
    if error["type"] == "union_tag_not_found":
        return "kind is required"
    if error["type"] == "greater_than_equal" and 0 < context["ge"] < 1e-20:
        return "must be greater than 0"
    if error["type"] in ("less_than_equal", "greater_than_equal"):
        limit = context.get("le", context.get("ge"))
        return f"must be at {'most' if 'le' in context else 'least'} {limit:,.15g}"
    message: str = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return "is required" if error["type"] == "missing" else message


def _field(location: Iterable[str | int], data: Any) -> str:
    path = ""
    for part in location:
        if isinstance(data, dict) and part not in data and part == data.get("kind"):
            continue  # pydantic names the branch of a union as if it were a field
        if isinstance(part, int):
            data = data[part] if isinstance(data, list) and part < len(data) else None
            name = data.get("name") if isinstance(data, dict) else None
            path += f"[{name[:64]!r}]" if isinstance(name, str) else f"[{part}]"
        else:
            data = data.get(part) if isinstance(data, dict) else None
            path += f".{part[:128]}"
    return path.lstrip(".")

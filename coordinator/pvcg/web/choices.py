"""The names that the pages give to the settings for reading a table."""

from typing import Any

from pvcg_shared.tables.pricing.effects import DESCRIPTIONS
from pvcg_shared.tables.remedies import Words, each_value

_FIELDS = {
    "column": "the choice of columns",
    "where": "“Keep only rows in which”",
    "demand_where": "“The demand is the rows in which”",
    "negative_where": "“The supplier pays in rows in which”",
    "ignore": "“Columns to ignore”",
    "keep": "“Count after all”",
    "skip": "“Do not count”",
    "apply": "“Apply the column”",
    "each": "“Clear separately for each”",
    "items": "“One auction for the items in”",
    "each_row": "“One for each row”",
    "one_contract": "“One contract for all the items”",
    "all_or_nothing": "“All of an offer, or nothing”",
    "points": "“A point of a sloped curve”",
    "separate_bids": "“The size of a separate bid”",
    "all_units": "“Holds for all the units bought”",
    "nonconvex": "“Holds for further units only”",
    "convex_envelope": "“Is levelled”",
    "across": "“The suppliers are”",
    "sheet": "the field “Sheet”",
    "demand_sheet": "the field “The demand's sheet”",
    "currency": "the field “Currency”",
    "decimal": "“Decimal mark”",
    "buy": "“Buy at most”",
    "max_price": "“Highest price per unit”",
    "revenue": "the demand's file",
}
_VALUES = {
    ("across", "unit_price"): "“Columns of unit prices”",
    ("across", "total_price"): "“Columns of totals”",
    ("decimal", "."): "“Decimal mark”: Point",
    ("decimal", ","): "“Decimal mark”: Comma",
}
_ROLES = {
    "size": "Amount, with “Each block's own size”",
    "quantity": "Amount, with “A running total”",
    "from": "Amount, with “Where each price starts”",
    "marginal_cost": "Price",
    "total_price": "Price, with “For the whole row”",
}


def _as_choices(key: str, value: Any) -> str:
    return " and ".join(_as_choice(key, parts) for parts in each_value(value))


def _as_choice(key: str, parts: tuple[str, ...]) -> str:
    field = _FIELDS.get(key, key)
    match parts:
        case (role, heading) if key == "column" and role != "ROLE":
            column = "its column" if heading == "HEADING" else repr(heading)
            return f"{column} as {_ROLES.get(role, role.replace('_', ' ').capitalize())}"
        case (heading, effect) if key == "apply":
            return f"{field}: {heading}, as “{dict[str, str](DESCRIPTIONS.items())[effect]}”"
        case (heading, value) if key != "column":
            return f"{field}: {heading}" + f", with the value {value}" * (value != "VALUE")
        case (value,):
            return _VALUES.get((key, value), f"{field}: {value}")
    return field


CHOICES = Words(_as_choices, " and ", "choose")

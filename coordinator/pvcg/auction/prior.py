"""The consumers' joint prior over types, from a table or a request."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pvcg.mechanism.charges.cremer_mclean import TypeSpace
from pvcg_shared.errors import InputError
from pvcg_shared.schema import Name, NonNegative, Positive, Spec, parse
from pvcg_shared.tables import remarks
from pvcg_shared.tables.cells.files import TableFile
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.cells.sheets import read_sheet
from pvcg_shared.tables.columns.headings import named
from pvcg_shared.tables.columns.layout import column_named

MAX_TYPES = 12
MAX_CHARGES = 25_000  # consumers × profiles
_SUM_TOLERANCE = 1e-5


class Profile(Spec):
    types: list[NonNegative] = Field(min_length=1, max_length=64)
    probability: NonNegative


class Prior(Spec):
    """A profile that is left out has probability 0."""

    names: list[Name] = Field(min_length=1, max_length=64)
    profiles: list[Profile] = Field(min_length=1, max_length=MAX_CHARGES)

    @model_validator(mode="after")
    def _is_distribution(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("a consumer is named twice")
        if any(len(profile.types) != len(self.names) for profile in self.profiles):
            raise ValueError("each profile needs one type for each consumer")
        if len({tuple(profile.types) for profile in self.profiles}) < len(self.profiles):
            raise ValueError("a profile of types is listed twice")
        sizes = [len(self.types_of(name)) for name in self.names]
        if max(sizes) > MAX_TYPES or len(sizes) * math.prod(sizes) > MAX_CHARGES:
            raise ValueError(
                f"the prior is too large: a consumer may have {MAX_TYPES} types, and consumers "
                f"times combinations of types may be {MAX_CHARGES:,} at most"
            )
        total = sum(profile.probability for profile in self.profiles)
        if abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the probability of all profiles must sum to 1, not {total:.6g}")
        for place, name in enumerate(self.names):
            possible = {p.types[place] for p in self.profiles if p.probability}
            if never := set(self.types_of(name)) - possible:
                raise ValueError(f"type {min(never):g} of {name!r} has probability 0")
        return self

    def types_of(self, name: str) -> list[float]:
        place = self.names.index(name)
        return sorted({profile.types[place] for profile in self.profiles})

    @property
    def largest_sum(self) -> float:
        """Of every consumer's highest type."""
        return sum(max(self.types_of(name)) for name in self.names)

    def space(self, names: list[str]) -> TypeSpace:
        """The joint prior of these consumers alone."""
        places = [self.names.index(name) for name in names]
        types = [self.types_of(name) for name in names]
        chances = np.zeros([len(own) for own in types])
        for profile in self.profiles:
            cell = (own.index(profile.types[k]) for k, own in zip(places, types, strict=True))
            chances[tuple(cell)] += profile.probability
        return TypeSpace([np.array(own) for own in types], chances / chances.sum())


class Consumers(Prior):
    """The demand side of an auction. Its revenue is then the good's value g, per unit of type."""

    deadline_seconds: Annotated[Positive, Field(le=30 * 86_400)] = 3600
    max_charge: Positive | None = None

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if any(min(profile.types) <= 0 for profile in self.profiles):
            raise ValueError("in an auction, every type must be greater than 0")
        return self


def read_prior(file: TableFile) -> Prior:
    sheet = read_sheet(file, lambda row: len(named(row, "probability")), 1)
    chances = column_named(sheet, "probability")
    places = [p for p, heading in enumerate(sheet.headings) if heading and p != chances]
    for place in [p for p in places if not any(map(readings, sheet.text(p)))]:
        said = file.name, sheet.label(place)
        remarks.warning("%s: the column %r holds no number, and was left out", *said)
        places.remove(place)
    if not (names := [sheet.label(place) for place in places]):
        raise InputError(f"{file.name}: a prior needs a column for each consumer")
    percent = [text.endswith("%") for text in sheet.text(chances)]
    for cells in sheet.cells:
        if isinstance(cell := cells[chances], str):
            cells[chances] = cell.rstrip("% ")
    columns = sheet.filled_numbers([chances, *places])
    rows: dict[tuple[float, ...], float] = {}
    for row, scaled, chance, *types in zip(sheet.rows, percent, *columns, strict=True):
        if min(chance, *types) < 0:
            raise file.error(row, f"{'probability' if chance < 0 else 'a type'} is negative")
        if tuple(types) in rows:
            raise file.error(row, "this profile of types is listed twice")
        rows[tuple(types)] = chance / 100 if scaled else chance
    profiles = [{"types": list(types), "probability": chance} for types, chance in rows.items()]
    return parse(Prior, {"names": names, "profiles": profiles}, file.name)

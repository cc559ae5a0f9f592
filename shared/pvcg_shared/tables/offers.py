"""Completes an offer whose cost stands in a table's file, or in a module."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pvcg_shared.costs import Offer, PythonCost, TableCost
from pvcg_shared.errors import InputError
from pvcg_shared.schema import parse
from pvcg_shared.tables.reader import Reader
from pvcg_shared.targets import load_target

AnyOffer = TypeVar("AnyOffer", bound=Offer)

# What may be given beside a table as well as in it. The two must then agree.
LOT = ("fixed_cost", "min_quantity", "pack")


def located(offer: AnyOffer, reader: Reader) -> AnyOffer:
    """Return the offer with its table read in, or its function found. It follows the options."""
    found = _with_cost_found(offer, reader)
    return found.indivisible() if reader.options.all_or_nothing else found


def with_stated(keys: dict[str, Any], lot: Mapping[str, float], source: str) -> dict[str, Any]:
    """A table's keys, with the fixed cost, minimum and pack that were given beside it."""
    for key, value in lot.items():
        if value and keys.get(key, value) != value:
            raise InputError(f"{source}: its {key} differs from the one given beside it")
    return dict(lot) | keys


def _with_cost_found(offer: AnyOffer, reader: Reader) -> AnyOffer:
    cost = offer.cost
    if isinstance(cost, PythonCost):
        directory = str((reader.base / cost.directory).resolve())
        load_target(cost.target, directory)
        found = PythonCost(target=cost.target, directory=directory)
        return offer.model_copy(update={"cost": found})
    if not isinstance(cost, TableCost) or cost.file is None:
        return offer
    keys = reader.costs(cost.file, cost.convex_envelope, cost.nonconvex, cost.all_units)
    keys = with_stated(
        keys, {key: value for key in LOT if (value := getattr(offer, key)) is not None}, cost.file
    )
    if offer.capacity is not None:
        keys["capacity"] = min(offer.capacity, keys.get("capacity", offer.capacity))
    read = parse(Offer, keys, cost.file)
    return offer.model_copy(update={key: getattr(read, key) for key in ("capacity", *LOT, "cost")})

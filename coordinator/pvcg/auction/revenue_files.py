"""Completes a revenue that stands in a table, a valuation's file or a module."""

import os

from pvcg.valuation.saved import SavedValuation
from pvcg_shared.errors import InputError
from pvcg_shared.tables.options import beside
from pvcg_shared.tables.reader import Reader
from pvcg_shared.targets import load_target


def locate(revenue: object, reader: Reader, market: str = "") -> object:
    """A market file's raw revenue, with its table or valuation read in, or its function found."""
    if not isinstance(revenue, dict):
        return revenue
    rest = dict(revenue)
    if rest.get("kind") == "python" and isinstance(rest.get("directory", "."), str):
        rest["directory"] = str((reader.base / rest.get("directory", ".")).resolve())
        if isinstance(rest.get("target"), str) and ":" in rest["target"]:
            load_target(rest["target"], rest["directory"])
    elif rest.get("kind") == "table" and isinstance(rest.get("file"), str):
        if "quantities" in rest or "marginal_values" in rest:
            raise InputError("revenue: give either file, or quantities and marginal_values")
        envelope = rest.pop("convex_envelope", False) is True
        rest |= reader.demand(rest.pop("file"), market, envelope)
    elif rest.get("kind") == "valuation" and isinstance(rest.get("file"), str | os.PathLike):
        if "valuation" in rest:
            raise InputError("revenue: give either file or valuation")
        rest["valuation"] = SavedValuation.load(beside(reader.base, os.fspath(rest.pop("file"))))
    elif rest.get("kind") == "sum" and isinstance(rest.get("parts"), list):
        rest["parts"] = [locate(part, reader, market) for part in rest["parts"]]
    return rest

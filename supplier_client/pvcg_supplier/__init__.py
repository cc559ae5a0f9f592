"""The seller's side of pvcg. The public names are `serve` and `read_awards`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

__all__ = ["read_awards", "serve"]


def serve(
    marginal_cost: Callable[[Any], Any], *, capacity: float, token: str, **settings: Any
) -> None:
    """Answer a coordinator until interrupted.

    `marginal_cost`, plain or async, takes a NumPy array of quantities and returns a marginal cost
    for each. `settings` are the other keys of a supplier file, such as `port` and `state`.
    """
    from pvcg_shared.schema import parse
    from pvcg_supplier.settings import SupplierSettings, run_supplier

    offer = {"capacity": capacity, "cost": {"kind": "python", "target": marginal_cost}}
    run_supplier(parse(SupplierSettings, {**settings, **offer, "token": token}))


def read_awards(state: str | os.PathLike[str] | None = None) -> list[dict[str, Any]]:
    """Every award received, oldest first: auction_id, quantity, payment and received_at."""
    from pvcg_supplier.records import DEFAULT_STATE, stored_awards

    return stored_awards(Path(state or DEFAULT_STATE))

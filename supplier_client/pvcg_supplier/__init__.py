"""The seller's side of pvcg. Only the names in `__all__` are public; see docs/python.md."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvcg_supplier.sealing import SealedRows, seal

__all__ = ["SealedRows", "join", "read_awards", "seal", "serve"]


def __getattr__(name: str) -> Any:
    """Sealing needs NumPy, which is imported on first use so that `--help` is instant."""
    if name in ("SealedRows", "seal"):
        from pvcg_supplier import sealing

        return getattr(sealing, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def serve(
    marginal_cost: Callable[[Any], Any], *, capacity: float, token: str, **settings: Any
) -> None:
    """Answer a coordinator that calls this host, until interrupted.

    `marginal_cost`, plain or async, takes one quantity or a NumPy array of them. `settings` are the
    other keys of a supplier file, such as `port`, `state`, `fixed_cost`, `min_quantity`, `unit` and
    `currency`. `accept` is a function that gets each auction's `id`, `title`, `unit` and
    `currency` as one object, and returns False to take no part.
    """
    from pvcg_supplier.running import listen

    listen(_settings(marginal_cost, capacity, {**settings, "token": token}, dials=False))


def join(
    invitation: str | os.PathLike[str] | None,
    marginal_cost: Callable[[Any], Any],
    *,
    capacity: float,
    **settings: Any,
) -> None:
    """As `serve`, but dials out to the coordinator that sent this invitation, link or file.

    The state folder keeps the membership, so a later call may give the same invitation, or None.
    If the coordinator's address has changed, `url` moves the agent there.
    """
    from pvcg_supplier.running import dial_out

    given = {**settings, "invitation": invitation and os.fspath(invitation)}
    dial_out(_settings(marginal_cost, capacity, given, dials=True))


def read_awards(state: str | os.PathLike[str] | None = None) -> list[dict[str, Any]]:
    """Every award received, oldest first: auction_id, quantity, payment and received_at.

    Where the coordinator has sent them, also fee, receipt, currency, unit, excluded, delivered and
    owed, which includes the fee.
    """
    from pvcg_supplier.records import DEFAULT_STATE, Records

    return Records.existing(Path(state or DEFAULT_STATE)).awards()


def _settings(
    marginal_cost: Callable[[Any], Any], capacity: float, rest: dict[str, Any], dials: bool
) -> Any:
    from pvcg_shared.schema import parse
    from pvcg_shared.unused import note_unused
    from pvcg_supplier.settings import SupplierSettings
    from pvcg_supplier.unused import note_unused_settings

    offer = {"capacity": capacity, "cost": {"kind": "python", "target": marginal_cost}}
    settings = parse(SupplierSettings, {**rest, **offer})
    given = [key for key, value in rest.items() if value is not None]
    if "cost" in given:
        note_unused("cost", "marginal_cost gives the costs")
    note_unused_settings(settings, given, dials)
    return settings

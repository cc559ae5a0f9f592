"""The buyer's side of pvcg. Only the names in `__all__` are public; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvcg_shared.errors import InputError, PvcgError

if TYPE_CHECKING:
    from pvcg.library.markets import clear, optimum_without, simulate

__all__ = ["InputError", "PvcgError", "clear", "optimum_without", "simulate"]

# Each module of `pvcg.library` is imported on first use, so that `pvcg --help` is instant.
_NAMES_BY_MODULE = {
    "markets": ("clear", "optimum_without", "simulate"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"pvcg.library.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

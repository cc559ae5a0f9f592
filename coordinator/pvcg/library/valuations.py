"""The valuation that programs get, with a table, a plot, a report and a notebook's display."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvcg.library import display
from pvcg.valuation import wording
from pvcg.valuation.saved import SavedValuation
from pvcg_shared.errors import InputError
from pvcg_shared.saving import write_report

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from pvcg.library.caps import CapComparison


class Valuation(SavedValuation):
    """What each purchase is worth. It serves as the revenue of any auction among its suppliers."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Writes it as JSON. An earlier file is replaced only once the new one is whole."""
        file = Path(path)
        partial = Path(f"{file}.partial")
        try:
            partial.write_text(self.model_dump_json() + "\n", encoding="utf-8")
            return partial.replace(file)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(f"cannot write {file}: {error.strerror}") from None

    def compare_caps(
        self,
        prices: float | Mapping[str, float],
        caps: Iterable[float | None] | None = None,
        **settings: Any,
    ) -> "CapComparison":
        """Show what you would buy, pay and keep under each of several values of `max_price`.

        `prices` is your guess of a unit's price: one for all, or one for each supplier that you
        expect. By default the `caps` are none, and some multiples of the mean guess. `settings`
        are an auction's, such as `budget` and `owned`.
        """
        from pvcg.library.caps import compare_caps

        return compare_caps(self, prices, caps, settings)

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each supplier, indexed by name. It needs `pvcg[pandas]`."""
        return display.frame([supplier.model_dump() for supplier in self.suppliers])

    def plot(self) -> "Figure":
        """What each supplier adds, as a matplotlib figure."""
        from pvcg.charts import valuation

        return valuation.contributions.figure(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes one self-contained HTML page."""
        from pvcg.web.report import render_valuation

        return write_report(path, render_valuation(self))

    def __repr_args__(self):  # type: ignore[no-untyped-def]
        """The fit's thousands of figures would bury the rest."""
        return [(name, getattr(self, name)) for name in ("trials", "warnings", "suppliers")]

    def _repr_html_(self) -> str:
        return display.notebook_html(self.warnings, wording.columns(self), wording.remarks(self))

"""What a market keeps of how its tables were read."""

from pydantic import PrivateAttr

from pvcg.auction.result import Result
from pvcg.notices import ResultWarning, warning
from pvcg_shared.schema import Spec


class AsRead(Spec):
    _notes: list[str] = PrivateAttr(default_factory=list)
    _warnings: list[ResultWarning] = PrivateAttr(default_factory=list)

    def keep_reading(self, notes: list[str], warnings: list[tuple[str, str]]) -> None:
        self._notes = list(dict.fromkeys(notes))
        self._warnings = [warning(code, details=details) for code, details in warnings]

    def add_reading(self, result: Result) -> None:
        """Adds the notes and warnings on how the tables were read."""
        result.notes = self._notes
        result.warnings[:0] = self._warnings

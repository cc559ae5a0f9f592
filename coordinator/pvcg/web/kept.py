"""What the auction form cannot show again: an uploaded file's content, and an oracle's token.

It travels with the form in one encrypted field, as the keys of a request.
"""

import json
from contextlib import suppress
from typing import Any

from pvcg.web.session import Visit
from pvcg_shared.errors import InputError


class Kept:
    def __init__(self, visit: Visit) -> None:
        self._vault = visit.resources.vault
        self.terms: dict[str, Any] = {}
        self.table_units: dict[str, str] = {}  # that an uploaded demand table names
        if sealed := visit.text("kept"):
            self.terms, self.table_units = _opened(self._vault.unseal(sealed))

    def revenue(self, kind: str) -> dict[str, Any]:
        """Empty if the one that is kept is of another kind."""
        revenue = self.terms.get("revenue", {})
        return dict(revenue) if revenue.get("kind") == kind else {}

    def sealed(self) -> str:
        content = {"terms": self.terms, "table_units": self.table_units}
        return self._vault.seal(json.dumps(content)) if self.terms else ""


def _opened(text: str | None) -> tuple[dict[str, Any], dict[str, str]]:
    with suppress(ValueError, LookupError, TypeError):
        content = json.loads(text or "")
        return content["terms"], content["table_units"]
    raise InputError("this form is out of date; open it again")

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
        if sealed := visit.text("kept"):
            self.terms = _opened(self._vault.unseal(sealed))

    def revenue(self, kind: str) -> dict[str, Any]:
        """Empty if the one that is kept is of another kind."""
        revenue = self.terms.get("revenue", {})
        return dict(revenue) if revenue.get("kind") == kind else {}

    def sealed(self) -> str:
        return self._vault.seal(json.dumps({"terms": self.terms})) if self.terms else ""


def _opened(text: str | None) -> dict[str, Any]:
    with suppress(ValueError, LookupError, TypeError):
        return dict(json.loads(text or "")["terms"])
    raise InputError("this form is out of date; open it again")

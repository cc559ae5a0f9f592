"""What the names and labels look like that stand among bids, and are none."""

import re

from pvcg_shared.tables.cells.files import Cell
from pvcg_shared.tables.columns.terms import any_of, words_of

NO_BID = re.compile(
    r"n/?[ab]|no (?:bid|price|response|offer)|not? (?:quoted?|offered)|not (?:given|priced|bid)"
    r"|did not (?:bid|quote)|declined|withdrawn|non[ -]?responsive|rejected|disqualified",
    re.I,
)
LUMP_SUM = re.compile(
    r"(?:1 ?)?(?:l\.?s\.?|lump ?sum|pauschal|psch)", re.I
)  # in place of a quantity
_TOTALS = re.compile(r"(?:.{0,40}\s)?(?:sub-?)?totals?(?:\s.{0,40})?:?|sum:?|summe|gesamt", re.I)
BARE_TOTALS = re.compile(r"(?:grand |sub[ -]?)?totals?:?|sum:?|summe|gesamt", re.I)
# Among a contract's items these are plainly totals too, though a firm may be called Total (UK).
CONTRACT_TOTALS = re.compile(
    r"(?:grand |sub[ -]?|bid )?total(?: (?:base )?bid)?(?: price| cost| amount)?(?: \(.*\))?:?",
    re.I,
)
_ESTIMATE = (
    r"estimated?s?|est|opinion of probable(?: construction)? costs?|opcc|igc?e|kostenschatzung"
)
_FIGURE = r"budget|average|avg|median|mean|low(?:est)?|high(?:est)?|min(?:imum)?|max(?:imum)?"
_NO_FIRM = any_of(rf"{_ESTIMATE}|{_FIGURE}|engineer ?s?|difference|variance|spread")
_DESCRIBING = any_of(
    r"s|architects?|owners?|consultants?|city|county|state|agency|official|internal|independent|our"
    r"|government|pre|tender|project|construction|approved|costs?|bids?|bidders?|prices?|total|unit"
    r"|amount|of|the|all|three|from|to|vs|over|under|percent|fy\d*|\d+|weighted|final|revised"
)
_FIRM = any_of(r"ltd|limited|inc|llc|llp|plc|co|corp\w*|company|gmbh|ag|sa|bv|pty|sons|group")


def says_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTALS.fullmatch(cell))


def is_estimate(name: str) -> bool | None:
    """Whether a bidder's name is that of an estimate or a statistic. None if it may be either.

    "Engineer's Estimate" is, "Budget Roofing" is not, and "District Average" may be.
    """
    words = words_of(name)
    if not _NO_FIRM.search(words) or (_FIRM.search(words) and not _ends_as_estimate(words)):
        return False
    if _ends_as_estimate(words) or not _DESCRIBING.sub("", _NO_FIRM.sub("", words)).strip():
        return True
    return None if re.search(r"\bestimated?\b|\b(?:budget|average|median)$", words) else False


def _ends_as_estimate(words: str) -> bool:
    return bool(re.search(r"\bestimate$|^engineer ?s? est", words))


# A quick test, which every name passes that `is_estimate` does not rule out.
MAY_BE_ESTIMATE = re.compile(
    r"est|budget|av[eg]|me[ad]|low|high|min|max|engineer"
    r"|opinion|opcc|igc?e|kosten|diff|varia|spread",
    re.I,
)

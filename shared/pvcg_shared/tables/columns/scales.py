"""Finds the factors that a heading may state, as in "Quantity ('000)" and "Price per 100"."""

import re

_COUNTS = {"dozen": 12, "doz": 12, "dz": 12, "gross": 144, "hundred": 100, "thousand": 1000}
_COUNTS |= {"mille": 1000, "million": 1_000_000}
_COUNT = rf"1(?:[,.' ]?000){{1,2}}|10+|12|[25]00?|250?|{'|'.join(_COUNTS)}"
_PER_COUNT = re.compile(
    rf"(?:(?<![a-z])(?:per|pro|je|par|por)[\s_]*|/\s*)({_COUNT})(?![\d,.]\d|\d)"
    r"(?:[\s_]*(?:pcs?|pieces?|units?|ea|items?|st(?:k|ück)?)(?![a-z])\.?)?",
    re.I,
)
_THOUSANDS = r"(?<![\d,.])['’]?000['’]?s?(?![\d,])|thousands?|[x×] ?1[,.' ]?000|(?<=\()k(?=\))"
_MULTIPLE = re.compile(
    rf"(?:\bin )?(?:(?P<thousands>{_THOUSANDS})|\bmillions?\b|(?<=\()(?:mn|mio\.?)(?=\)))(?: of)?",
    re.I,
)


def count_in(text: str) -> float | None:
    """Return the number of units that a text such as "per 100" or "/dozen" says a price is for."""
    if not (found := _PER_COUNT.search(text)):
        return None
    return _COUNTS.get(found[1].casefold()) or float(re.sub(r"\D", "", found[1]))


def multiple_in(heading: str) -> float:
    """Return 1,000 for a heading that says its figures are in thousands, and so on."""
    found = _MULTIPLE.search(_PER_COUNT.sub("", heading))
    return 1.0 if not found else 1e3 if found["thousands"] else 1e6


def without_count(heading: str) -> str:
    """Return the heading as it would be for one unit: "Price (€/100 kg)" is "Price (€/kg)"."""

    def for_one(found: re.Match[str]) -> str:
        return "/" if heading[found.end() :].strip()[:1].isalpha() else ""

    return _PER_COUNT.sub(for_one, heading).strip()


def without_multiple(heading: str) -> str:
    return _MULTIPLE.sub("", heading).strip()

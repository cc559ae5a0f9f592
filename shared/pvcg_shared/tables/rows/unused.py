"""Tells the unused columns that could change a result from those that only describe a row."""

import math
from collections.abc import Sequence

from pvcg_shared.tables.cells.files import Cell, as_text
from pvcg_shared.tables.cells.numerals import readings
from pvcg_shared.tables.columns import terms
from pvcg_shared.tables.columns.layout import Layout
from pvcg_shared.tables.columns.stated_units import has_currency
from pvcg_shared.tables.columns.terms import any_of, words_of
from pvcg_shared.tables.rows.splits import is_goods, is_period

# Figures under these words only describe, unless the heading also has a word of `_BINDING`.
_DESCRIBING = any_of(
    r"\w*id|no|nr|num|number|code|ref\w*|rank\w*|position|pos"
    r"|line|row|index|unnamed|seq\w*|phone|tel\w*|fax"
    r"|zip|post\w*|lead|warranty|(?:delivery|payment|credit)(?: terms?)?"
    r"|days?|weeks?|year|date|time|tier|band|step"
    r"|block|segment|tranche|level|sku|mpn|ean|upc|lat\w*|lon\w*"
    r"|description|name|address|section|zone|location|page|spec\w*"
)
_BINDING = any_of(r"price|cost|fee|charge|amount|total|max\w*|min\w*|limit|mw|qty|quantity|bid$")
_OUTCOME = any_of(
    r"estimate|over|under|difference|variance|savings?|allocated|accepted|cleared|awarded"
)
_CREDENTIAL = any_of(r"[dmws]be|minority|addend\w+|rohs")
_DURATION = any_of("lead|warranty|hours|days|weeks|months|years")
_ALWAYS = (terms.DISCOUNT, terms.TAX, terms.EXPIRY)
_CENT = 0.011  # by which a row's total may be rounded
_MOST_TRIED = 1000  # distinct values


def could_matter(layout: Layout, place: int, is_job: bool) -> bool:
    """`is_job` says that the rows are the items of one job, so their own words are no terms."""
    sheet, heading = layout.sheet, layout.sheet.headings[place]
    values = [
        v for v in terms.values_of(sheet, place)[:_MOST_TRIED] if 0 not in readings(v).values()
    ]
    words, term = words_of(heading), terms.term_of(heading)
    varies = len(set(sheet.column(place))) > 1
    if not values:
        return False
    if term in (terms.PRICE_PER, terms.MULTIPLE, terms.PACK) and values == ["1"]:
        return False
    if term is terms.OTHER_PRICE:
        return not (is_extension(layout, place) or _is_price_again(layout, place))
    if term in _ALWAYS:
        return True
    if is_goods(heading):  # each supplier may have its own number for the one good
        return varies and not is_job and not any(map(_has_digit, values))
    if is_period(heading) and not _BINDING.search(words):
        return varies and not is_job and not _DURATION.search(words)
    if any(readings(value.rstrip("% ")) for value in values):
        is_label = _OUTCOME.search(words) or (
            _DESCRIBING.search(words) and not _BINDING.search(words)
        )
        return not (is_label or _is_numbering(sheet.column(place)) or is_extension(layout, place))
    is_free_text = term is terms.NOTE or (term is None and not is_job)
    if is_free_text and any(terms.TELLING.search(words_of(value)) for value in values):
        return True
    if term is terms.NOTE and has_currency(values):
        return True
    is_flag = all(terms.truth_of(v) is not None for v in values) and not _CREDENTIAL.search(words)
    return varies and (is_flag or term in (terms.CHARGE, terms.PRICE_PER, terms.PACK, terms.STATUS))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_numbering(cells: Sequence[Cell]) -> bool:
    texts = list(map(as_text, cells))
    counts = ([str(start + index) for index in range(len(texts))] for start in (0, 1))
    return texts == ["0"] or (len(texts) > 2 and texts in counts)


def _is_price_again(layout: Layout, place: int) -> bool:
    columns = (layout.sheet.column(p) for p in (layout.places[layout.price][0], place))
    pairs = (map(readings, map(as_text, pair)) for pair in set(zip(*columns, strict=True)))
    return all(not own or {*own.values()} & {*price.values()} for price, own in pairs)


def is_extension(layout: Layout, place: int) -> bool:
    """Whether a column only multiplies each row's amount by its price, or divides its total."""
    if layout.is_wide or not layout.amount:
        return False
    places = layout.places[layout.amount][0], layout.places[layout.price][0], place
    for cells in layout.sheet.cells:
        amounts, prices, others = (readings(as_text(cells[p])) for p in places)
        units, totals = (others, prices) if layout.is_total else (prices, others)
        marks = amounts.keys() & units.keys() & totals.keys()
        if others and not any(
            math.isclose(amounts[mark] * units[mark], totals[mark], abs_tol=_CENT) for mark in marks
        ):
            return False
    return True

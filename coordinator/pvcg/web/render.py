"""Templates, with escaping on for everything."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pvcg.charts import digits
from pvcg.web import amounts, awards, bid_wording, rows, wording
from pvcg_shared import money
from pvcg_shared.schema import NO_LIMIT, listed

STATIC = Path(__file__).with_name("static")


def _by_name(items: Iterable[Any], field: str = "name") -> list[Any]:
    """With s2 before s10."""
    return sorted(items, key=lambda i: re.sub(r"\d+", lambda n: n[0].zfill(20), getattr(i, field)))


def _marked_moment(time: datetime | str | None) -> str:
    """times.js adds the reader's own time."""
    if time is None:
        return ""
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    exact = time.astimezone(UTC).isoformat(timespec="seconds")
    return Markup('<time datetime="{}">{}</time>').format(exact, wording.moment(time))


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals |= {
    "quantity": amounts.quantity,
    "no_limit": NO_LIMIT,
    "as_typed": amounts.as_typed,
    "award_lines": awards.award_lines,
    "line_in_words": bid_wording.line_in_words,
    "lines_of_items": awards.lines_of_items,
    "only_line": awards.only_line,
    "offer_in_words": bid_wording.offer_in_words,
    "order_in_words": bid_wording.order_in_words,
    "packages_in_words": bid_wording.packages_in_words,
    "why_lost": bid_wording.why_lost,
    "typed_rows": rows.typed_rows,
    "money_format": digits.money_format,
    "terms_in_words": partial(wording.terms_in_words, show_time=_marked_moment),
    "limits_in_words": wording.limits_in_words,
    "short_delivery": wording.short_delivery,
    "shown": money.shown,
}
_templates.filters |= {
    "by_name": _by_name,
    "grouped": lambda amount: f"{Decimal(amount):,f}",
    "listed": listed,
    "twice": lambda value: (value, value),
    "price": amounts.price,
    "quantity": amounts.quantity,
    "stated_price": amounts.stated_price,
    "stated_quantity": amounts.stated_quantity,
    "interval": digits.interval,
    "moment": _marked_moment,
    "plain": digits.plain,
}


def render(template: str, **context: Any) -> str:
    return _templates.get_template(template).render(context)

"""What results and valuations share: a pandas table, and a notebook's display."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from pvcg.notices import ResultWarning
from pvcg_shared.errors import PvcgError

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, Sequence[str]]  # a table's cells, by heading
_MOST_ROWS = 50  # in a notebook, whose file keeps every one
# No colour of text or ground, so that it suits a dark theme too.
_WARNING_STYLE = "border-left: 4px solid #e69f00; padding: .2em .7em; margin: 0 0 .5em"


class MissingPackageError(PvcgError, ImportError):
    """An optional package is not installed."""


def frame(rows: Sequence[Mapping[str, Any]]) -> "pandas.DataFrame":
    """A row for each supplier, with its `name` as the index."""
    try:
        import pandas
    except ImportError:
        raise MissingPackageError("to_frame needs pandas: pip install 'pvcg[pandas]'") from None
    return pandas.DataFrame(rows).set_index("name")


def notebook_html(
    warnings: Iterable[ResultWarning],
    columns: Columns,
    remarks: Iterable[str],
    first: Columns | None = None,
) -> str:
    """Return the warnings, any `first` table, the main table and the remarks, all escaped."""
    parts = [*map(_html_warning, warnings), *map(_html_table, filter(None, [first, columns]))]
    parts += [f"<p>{escape(remark)}</p>" for remark in remarks]
    # These classes keep a notebook from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(columns: Columns) -> str:
    """Its first column names the rows."""
    rows = list(zip(*columns.values(), strict=True))
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in columns)
    body = "".join(map(_html_row, rows[:_MOST_ROWS]))
    rest = f"<p>The first {_MOST_ROWS} of {len(rows):,}; to_frame() has them all.</p>"
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return table + rest * (len(rows) > _MOST_ROWS)


def _html_warning(warning: ResultWarning) -> str:
    words = escape(f"{warning.message} ({warning.code})")
    return f'<p style="{_WARNING_STYLE}"><b>Warning:</b> {words}</p>'


def _html_row(cells: Sequence[str]) -> str:
    name, *figures = map(escape, cells)
    return f'<tr><th scope="row">{name}</th>{"".join(f"<td>{x}</td>" for x in figures)}</tr>'

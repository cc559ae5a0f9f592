"""Reads the rows that a form repeats, such as items or price breaks."""

from itertools import zip_longest

from starlette.datastructures import FormData


def typed_rows(form: FormData, *fields: str) -> list[tuple[str, ...]]:
    """Return each row's texts, in the order of these fields. Empty rows are left out."""
    columns = [
        [text.strip() for text in form.getlist(field) if isinstance(text, str)] for field in fields
    ]
    return [row for row in zip_longest(*columns, fillvalue="") if any(row)]

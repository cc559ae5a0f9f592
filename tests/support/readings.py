"""Clears a table that a test writes out, as text or as a workbook, and follows its refusals."""

import json
import shlex
from pathlib import Path

import openpyxl
import pytest
from openpyxl.styles import Font
from typer.testing import CliRunner

from pvcg.cli import app
from pvcg_shared.errors import InputError
from tests.support.bid_files import as_advised, awards, cleared, write


class Styled:
    """A workbook's cell with a number format, or struck out."""

    def __init__(self, value, number_format="General", is_struck=False):
        self.value, self.number_format, self.is_struck = value, number_format, is_struck


def struck(*values):
    return [Styled(value, is_struck=True) for value in values]


def saved(table):
    """A table is a text, a workbook's bytes, one sheet's rows, or several sheets' by title."""
    if isinstance(table, str):
        write("t.csv", table)
        return "t.csv"
    if isinstance(table, bytes):
        Path("t.xlsx").write_bytes(table)
        return "t.xlsx"
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (table if isinstance(table, dict) else {"Bids": table}).items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, 1):
            for place, given in enumerate(row, 1):
                style = given if isinstance(given, Styled) else Styled(given)
                cell = sheet.cell(number, place, style.value)
                cell.number_format, cell.font = style.number_format, Font(strike=style.is_struck)
    book.save("t.xlsx")
    return "t.xlsx"


def result_of(table, arguments):
    return cleared(f"{saved(table)} {arguments}")


def refusal(table, arguments):
    with pytest.raises(InputError) as caught:
        result_of(table, arguments)
    return str(caught.value)


def as_told(table, arguments, condition):
    """The result of following the one piece of advice that has these words in its condition."""
    advice = as_advised(arguments, refusal(table, arguments))
    [advised] = [new for line, new in advice if condition in line.partition(": give")[0]]
    return result_of(table, advised)


def overruled(table, arguments, message):
    """The awards after following the advice at the end of a note or a warning."""
    return awards(result_of(table, f"{arguments} {message.rpartition(' give ')[2].rstrip('.')}"))


def in_part(table, arguments):
    """What `--each` prints as JSON when some markets fail, and its error."""
    command = ["clear", saved(table), *shlex.split(arguments), "--json"]
    done = CliRunner().invoke(app, command)
    return json.loads(done.stdout), done.exception


def codes(result):
    return [each["code"] for each in result["warnings"]]

"""Progress shows where a person is watching, and a result shows itself in a real notebook."""

import io
import re
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import pvcg
from pvcg.library.progress import progress_bar
from tests.support.markets import small_market
from tests.support.tools import ROOT


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "is_shown"),
    [
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, None, True),
        (Terminal, False, False),
    ],
)
def test_epochs_are_counted_only_for_a_watcher(stream, progress, is_shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", written := stream())
    epochs = pvcg.simulate(small_market(), progress=progress, max_reports=20).epochs
    assert f"{epochs}/{epochs}" in written.getvalue() if is_shown else not written.getvalue()


def test_a_programs_prints_stay_on_standard_output(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", written := Terminal())
    with progress_bar("[/trials]"):
        print("own")
    assert capsys.readouterr().out == "own\n"
    assert "[/trials]" in written.getvalue()


@pytest.mark.slow
def test_the_manuals_example_shows_itself_in_a_notebook(tmp_path):
    page = (ROOT / "docs" / "notebooks.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", page, re.S)[1]
    cells = [example, "pvcg.simulate(offers, revenue=demand)", "result.plot()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    place = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=120, resources=place, coalesce_streams=True).execute()
    (printed, _), (bar, result), (figure,) = (cell.outputs for cell in notebook.cells)
    assert re.search(r"mill +20.0 +160.0\nfarm +30.0 +220.0", printed.text)
    assert re.search(r'<progress value="(\d+)" max="\1">', bar.data["text/html"])
    assert "quarry" in result.data["text/html"]
    assert "image/png" in figure.data
    assert {file.name for file in tmp_path.iterdir()} == {"awards.png", "report.html"}

"""The ways in for a data scientist, as written: the scripts, the example and the notebook."""

import ast
import re
import shutil

import nbformat
from nbclient import NotebookClient

from examples.federated import __main__ as example
from examples.federated import beds
from tests.support.coordinators import TOKEN
from tests.support.tools import BIN, ROOT, need, run
from tests.system.test_docs import blocks
from tests.system.test_installation import build, install_borrowing

SENT = re.compile(r"^(\w+) sent (\d+) good rows$", re.M)
PAID = re.compile(r"^(\w+) payment ([\d.]+) USD$", re.M)


def test_the_pages_scripts_run_from_an_installed_wheel(tmp_path, deployment, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    first, second = blocks("docs/federated.md", "python")
    assert first.count("\n") <= 25 and second.count("\n") <= 20
    install_borrowing(tmp_path / "environment", build(tmp_path, "wheel"))
    shutil.rmtree(tmp_path / "copy")
    (tmp_path / "buy.py").write_text(f"{first}{second}print(pvcg.__file__)")
    env = {"PVCG_URL": deployment.coordinator().url, "PVCG_OPERATOR_TOKEN": TOKEN}
    printed = run(tmp_path / "environment/bin/python", "buy.py", cwd=tmp_path, env=env).stdout
    assert str(tmp_path / "environment") in printed
    sent, paid = dict(SENT.findall(printed)), dict(PAID.findall(printed))
    assert printed.count("fee 30.00 USD") == 5 and sent and paid.keys() == sent.keys()
    asks = ast.literal_eval(re.search(r"asks = (\{.*\})", second)[1])
    for name, rows in sent.items():
        assert asks[name] * int(rows) - 0.01 <= float(paid[name]) <= 2 * int(rows)
    assert sum(map(float, paid.values())) + 5 * 30 <= 800
    shown = blocks("docs/federated.md", "text")[0]
    assert SENT.search(shown) and PAID.search(shown)


def test_the_valuations_page_prints_what_it_shows(tmp_path):
    printed = run("python", "-c", blocks("docs/valuations.md", "python")[0], cwd=tmp_path).stdout
    assert abs(int(printed) - 500) <= 1 and (tmp_path / "valuation.html").exists()


def test_one_command_values_buys_trains_and_settles(tmp_path):
    need(beds.FASHION_FOLDER.is_dir(), "dataset-fashion-mnist")
    [command] = blocks("docs/federated.md", "sh")
    printed = run(*command.split(), "--trials", 30, "--out", tmp_path, cwd=ROOT).stdout
    assert len(re.findall(r"^fee +client\d+ +32.00", printed, re.M)) == 10
    assert re.search(r"^payment +client", printed, re.M) and "worth" in printed
    assert {"valuation.json", "valuation.html", "auction.html"} == {
        f.name for f in tmp_path.iterdir()
    }


def test_without_fashion_mnist_the_example_says_that_it_uses_the_digits(monkeypatch, capsys):
    monkeypatch.setattr(beds, "FASHION_FOLDER", ROOT / "no such folder")
    assert example.pick_bed(0, wants_digits=False) is beds.digits(0)
    assert "Using the digits" in capsys.readouterr().out


def test_the_notebook_runs_to_a_settled_auction(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(BIN), prepend=":")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples/federated.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert sum("image/png" in each for each in shown) == 2
    assert "adds on average" in str(shown) and "payment" in shown[-1]["text/plain"]

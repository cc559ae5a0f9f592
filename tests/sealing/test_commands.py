"""Both sides' commands, on files as people save them."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvcg.cli
import pvcg_supplier.cli
from pvcg_shared import commands
from pvcg_supplier import seal

ROWS = [["Smith, J", "1,5", "café"], ["Lee", "-2", 'said "hi";\nleft'], ["Ng", "007", ""]]
TABLE = pd.DataFrame(ROWS, columns=["name", "height", "note"])


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Runs a command line in this process, and gives its standard output, or else its error."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", line.split())
        with pytest.raises(SystemExit) as ended:
            commands.run((pvcg_supplier.cli if "-supplier" in sys.argv[0] else pvcg.cli).app)
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def ask_and_open(command, file, count, flags=""):
    command(f"pvcg sample add a {command(f'pvcg-supplier seal {file} --out a.sealed {flags}')}")
    command(f"pvcg sample ask a {count}")
    command("pvcg-supplier open a.sealed a.request")


def read_csv(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, **options)


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"sep": ";", "encoding": "cp1252"},
        {"sep": "\t", "encoding": "utf-16"},
        {"sep": "|", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
    ],
)
def test_a_csv_file_arrives_field_for_field(command, saved, caplog):
    pd.concat([TABLE, TABLE[:1]]).to_csv("rows.csv", index=False, **saved)
    ask_and_open(command, "rows.csv", 3)
    assert "1 of 4" in caplog.text
    command("pvcg sample accept a a.parcel --out got.csv")
    got = read_csv("got.csv")
    assert list(got) == list(TABLE) and sorted(got.to_numpy().tolist()) == sorted(ROWS)
    checked = pvcg.check_parcel(Path("a.request").read_text(), Path("a.parcel").read_bytes())
    assert checked.rows == got.to_dict("records")


def test_a_first_line_with_a_number_is_not_guessed_at(command):
    Path("rows.csv").write_text("1.5,cat\n\n2.5,dog\n")
    assert "--no-header" in command("pvcg-supplier seal rows.csv", 2)
    ask_and_open(command, "rows.csv", 2, "--no-header")
    command("pvcg sample accept a a.parcel --out got.csv")
    assert sorted(Path("got.csv").read_text().split()) == ["1.5,cat", "2.5,dog"]


def test_one_column_of_text_is_not_cut_and_a_formula_is_named(command, caplog):
    texts = ["=1+1", "a; b", "c | d", "e", "f"]
    Path("rows.csv").write_text("\n".join(["text", *texts]))
    ask_and_open(command, "rows.csv", 5)
    command("pvcg sample accept a a.parcel --out got.csv")
    assert sorted(read_csv("got.csv")["text"]) == texts and "formulas" in caplog.text


def test_an_npz_file_arrives_and_a_wrong_out_loses_nothing(command):
    X = np.random.default_rng(0).normal(size=(30, 2, 2)).astype("f4")
    np.savez_compressed("rows.npz", X=X, y=np.arange(30))
    ask_and_open(command, "rows.npz", 10)
    for out, cause in (("got.csv", ".npz"), ("rows.npz", "exists"), ("no/got.npz", "cannot write")):
        assert cause in command(f"pvcg sample accept a a.parcel --out {out}", 2)
    command("pvcg sample accept a a.parcel --out got.npz")
    with np.load("got.npz") as got:
        assert got["X"].dtype == "f4" and np.array_equal(got["X"], X[got["y"]])
    assert '"remaining": 20' in command("pvcg sample list --json")


@pytest.mark.parametrize(
    ("rows", "out"), [(TABLE, "got.csv"), ((np.eye(3), np.arange(3)), "got.npz"), ([b""], None)]
)
def test_rows_that_were_sealed_in_python(command, rows, out):
    sealed = seal(rows)
    sealed.save("a.sealed")
    command(f"pvcg sample add a {sealed.commitment}")
    command(f"pvcg sample ask a {sealed.count}")
    command("pvcg-supplier open a.sealed a.request")
    said = command(f"pvcg sample accept a a.parcel --out {out or 'got.csv'}", 0 if out else 2)
    if out == "got.csv":
        assert sorted(read_csv(out).to_numpy().tolist()) == sorted(ROWS)
    elif out:
        with np.load(out) as got:
            assert np.array_equal(got["arr_0"], np.eye(3)[got["arr_1"]])
    else:
        assert "Python" in said


def test_an_auditor_needs_only_the_request_and_the_parcel(command):
    TABLE.to_csv("rows.csv", index=False)
    ask_and_open(command, "rows.csv", 3)
    Path("bad.parcel").write_bytes(Path("a.parcel").read_bytes().replace(b"Lee", b"Lea"))
    refusal = command("pvcg sample accept a bad.parcel --out got.csv", 2)
    assert not Path("got.csv").exists()
    Path("sampler.json").unlink()
    assert command("pvcg sample audit a.request bad.parcel", 1) == refusal
    Path("a.request").write_text(Path("a.request").read_text(), "utf-16")  # as PowerShell would
    assert "3 of them" in command("pvcg sample audit a.request a.parcel")


def test_sealed_rows_are_never_written_over(command):
    TABLE.to_csv("rows.csv", index=False)
    commitment = command("pvcg-supplier seal rows.csv").strip()
    assert commitment in command("pvcg-supplier seal rows.csv", 2)
    command(f"pvcg sample add a {commitment}")
    command("pvcg sample ask a 2 --out sampler.json", 2)
    command("pvcg sample ask a 2")
    command("pvcg-supplier open rows.sealed a.request --out rows.sealed", 2)
    command("pvcg-supplier open rows.sealed a.request --at-most 1", 2)
    assert "1 sealed rows remain" in command("pvcg-supplier open rows.sealed a.request")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("rows.csv", b"", "no rows"),
        ("rows.csv", b"a,b\n", "no rows"),
        ("rows.csv", b"Our data\na,b\n1,2\n3,4\n", "line 2"),
        ("rows.csv", b'a,b\n1,2\n3,"4\n', "quotation"),
        ("rows.csv", b"a,a\n1,2\n", "'a'"),
        ("rows.xlsx", b"PK", "neither"),
        ("rows.npz", b"PK\3\4", "damaged"),
        ("rows.npz", {"X": np.array([{}], object)}, "objects"),
        ("rows.npz", {"X": np.ones(3), "y": np.ones(2)}, "as many rows"),
        ("rows.npz", {"X": np.ones(3), "version": np.array(1)}, "'version'"),
        ("rows.npz", None, "No such file"),
    ],
)
def test_a_file_that_cannot_be_sealed_is_refused_with_the_cause(command, name, content, cause):
    if isinstance(content, dict):
        np.savez(name, **content)
    elif content is not None:
        Path(name).write_bytes(content)
    assert cause in command(f"pvcg-supplier seal {name}", 2)

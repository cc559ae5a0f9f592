import csv
import json
import signal
import subprocess

import psutil
import pytest

from pvcg import clear, simulate
from pvcg.lab.markets import paper_market
from tests.support.coordinators import TOKEN
from tests.support.tools import BIN, MARKETS, eventually, figures, run

pytestmark = pytest.mark.slow


def test_clear_prints_the_result_alone(tmp_path):
    tables = MARKETS / "offers.csv", "--demand", MARKETS / "demand.csv"
    printed = run("pvcg", "clear", *tables, "--json", "--report", tmp_path / "r.html").stdout
    assert json.loads(printed) == clear(MARKETS / "power.toml").model_dump(mode="json")
    assert "Exact clearing" in (tmp_path / "r.html").read_text("utf-8")


def test_the_demo_over_http_gives_the_simulators_result():
    over_http = json.loads(run("pvcg", "demo", "--seed", 3, "--json").stdout)
    assert over_http == json.loads(run("pvcg", "simulate", "--seed", 3, "--json").stdout)
    assert figures(over_http, "payment") == figures(simulate(paper_market(), seed=3), "payment")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(stop, tmp_path):
    command = [BIN / "pvcg", "demo", MARKETS / "power.toml", "--serve"]
    with psutil.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env={"TMPDIR": str(tmp_path)},
    ) as demo:
        if stop == signal.SIGINT:
            assert any("Sign in as the operator" in line for line in demo.stderr)
        children = eventually(lambda: len(found := demo.children()) == 6 and found)
        demo.send_signal(stop)
        assert "Traceback" not in demo.stderr.read()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(ended, children)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["clear", "missing.toml"], "cannot read missing.toml"),
        (["clear", "offers.csv"], "--demand is required"),
        (["clear", "demand.csv", "--demand", "demand.csv"], "no column 'supplier'"),
        (["simulate", "paper.toml", "--method", "best"], "method"),
        (["demo", "--max-reports", "1"], "max_reports: must be at least 8"),
        (["verify", "paper.toml"], "format_version"),
        (["auctions", "list"], "set PVCG_OPERATOR_TOKEN"),
    ],
)
def test_bad_input_exits_with_2(words, message):
    done = run("pvcg", *words, status=2, cwd=MARKETS)
    assert message in done.stderr and not done.stdout


def test_the_remote_commands(deployment, agents, tmp_path):
    coordinator = deployment.coordinator()
    coordinator.register(agents)
    env = {"PVCG_URL": coordinator.url, "PVCG_OPERATOR_TOKEN": TOKEN}

    def pvcg(*words, **options):
        return run("pvcg", *words, env=env, cwd=tmp_path, **options)

    pvcg("suppliers", "remove", "s7")
    pvcg("suppliers", "update", "s6", "--token", "secret-2")
    request = json.dumps({"revenue": agents.request()["revenue"], "max_reports": 20})
    key = json.loads(pvcg("auctions", "create", "-", "--wait", "--json", input=request).stdout)[
        "id"
    ]
    assert key in pvcg("auctions", "list").stdout
    assert list(json.loads(pvcg("auctions", "without", key, "s4").stdout)["quantities"]) == [
        "s4",
        "s5",
        "s6",
    ]
    assert "cannot be cancelled" in pvcg("auctions", "cancel", key, status=2).stderr
    pvcg("auctions", "transcript", key, "--out", "t.json")
    document = json.loads((tmp_path / "t.json").read_text())
    document["result"]["suppliers"][0]["payment"] += 1
    (tmp_path / "t.json").write_text(json.dumps(document))
    assert "s4.payment differs" in pvcg("verify", "t.json", status=1).stderr


def test_demand_prints_its_design():
    prior = MARKETS.parent / "consumers" / "prior.csv"
    design = json.loads(
        run("pvcg", "demand", MARKETS / "paper.toml", "--prior", prior, "--json").stdout
    )
    assert (
        design["full_extraction"]
        and len(design["consumers"]) == 4
        and len(design["profiles"]) == 16
    )
    assert {"types", "probability", "good_value", "charges"} <= set(design["profiles"][0])


def test_reproduce_writes_four_figures_and_tables(tmp_path):
    printed = run("pvcg", "reproduce", "--out", tmp_path, "--seeds", 2, "--grid", 2).stdout
    assert [len(list(tmp_path.glob(f"rq*.{kind}"))) for kind in ("svg", "csv")] == [4, 4]
    rows = list(csv.DictReader((tmp_path / "rq3_supplier_5.csv").read_text().splitlines()))
    exact, adaptive = (
        [float(r["payment"]) for r in rows if r["method"] == m] for m in ("exact", "adaptive")
    )
    assert adaptive == pytest.approx(exact, rel=0.05) and adaptive != exact and "RQ4" in printed

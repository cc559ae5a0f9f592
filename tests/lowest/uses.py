"""A cheap, real use of every direct dependency. scripts/lowest runs these, at the lowest versions.

The agents come from an environment of their own, which holds only what the agent depends on.
"""

import json
import os
import subprocess

import pytest
import yaml
from typer.testing import CliRunner

import pvcg
from pvcg.auction.transcript import verify
from pvcg.cli import app
from tests.support.coordinators import TOKEN, bearer
from tests.support.markets import small_market
from tests.support.tables import workbook
from tests.support.tools import ROOT, eventually, figures, run

AGENT = ROOT / ".venv-lowest/agent/bin/pvcg-supplier"
PRICES = [["quantity", "marginal_cost"], [2, 3], [5, 8]]
COST = {"kind": "quadratic", "quadratic": 2}
CHART = "image/svg+xml"
REVENUE = {"kind": "power", "scale": 100, "exponent": 0.5}


def start_agent(deployment, name, *arguments):
    process = subprocess.Popen(
        [AGENT, *map(str, arguments), "--state", deployment.folder / name],
        env=os.environ | {"PVCG_SUPPLIER_TOKEN": f"{name}-token"},
        stdout=subprocess.PIPE,
        text=True,
    )
    deployment.enter_context(process)
    deployment.callback(process.kill)
    return process


def enlist_suppliers(deployment, coordinator):
    """One that dials out with a workbook, one that listens, and one with a standing offer."""
    prices = deployment.folder / "prices.xlsx"
    prices.write_bytes(workbook(PRICES))
    invitation = coordinator.post("invitations", {"name": "dials"})["invitation"]
    start_agent(deployment, "dials", "join", invitation, "--cost", prices)

    flags = "--port", 0, "--capacity", 5, "--cost", json.dumps(COST)
    url = start_agent(deployment, "listens", *flags).stdout.readline().split()[-1]
    coordinator.post("suppliers", {"name": "listens", "url": url, "token": "listens-token"})

    credential = coordinator.post("suppliers", {"name": "offers"})["credential"]
    offer = {"cost": {"kind": "table", "quantities": [1, 4], "marginal_costs": [2, 9]}}
    coordinator.call("PUT", "offer", offer, headers=bearer(credential))


def test_an_auction_from_invitation_to_ledger(deployment, database_url, tmp_path):
    tls = ["--tls-auto"] if database_url.startswith("sqlite") else []  # so both ways are used
    coordinator = deployment.coordinator(database_url, *tls, PVCG_WORKERS="0")
    enlist_suppliers(deployment, coordinator)
    request = {"suppliers": ["dials", "listens", "offers"], "revenue": REVENUE}
    state = coordinator.auction(request | {"max_reports": 20, "join_seconds": 120})
    key, paid = state["id"], figures(state["result"], "payment")
    assert len(paid) == 3 and min(paid.values()) > 0

    def acknowledged():
        awards = coordinator.get(f"auctions/{key}/awards")["items"]
        return {award["name"] for award in awards if award["state"] == "acknowledged"}

    eventually(lambda: acknowledged() >= {"dials", "listens"})
    assert len(coordinator.settle_in_full(key)["entries"]) == 3
    verdict = verify(coordinator.get(f"auctions/{key}/transcript"))
    assert verdict.signers and not {"dials", "listens"} & set(verdict.unsigned)
    run(AGENT, "check", "--state", tmp_path / "dials")

    assert coordinator.http.post("/sign-in", data={"token": TOKEN}).is_redirect
    pages = {
        f"/auctions/{key}": "listens",
        f"/v1/auctions/{key}/report": CHART,
        "/metrics": "pvcg_",
        "/docs": "swagger",
        "/openapi.json": "/v1/auctions",
    }
    for path, expected in pages.items():
        reply = coordinator.http.get(path)
        assert reply.is_success and expected in reply.text, path
    assert '"level": "error"' not in (tmp_path / "coordinator.log").read_text()


def test_a_workbook_is_cleared_from_the_command_line(tmp_path):
    rows = [["supplier", "quantity", "marginal_cost"], ["mill", 10, 4], ["farm", 10, 6]]
    (tmp_path / "offers.xlsx").write_bytes(workbook(rows))
    (tmp_path / "demand.csv").write_text("quantity,marginal_value\n10,50\n")
    printed = run("pvcg", "clear", "offers.xlsx", "--demand", "demand.csv", cwd=tmp_path).stdout
    assert "mill" in printed and "60" in printed


def test_help_and_a_compose_project(tmp_path):
    assert "simulate" in CliRunner().invoke(app, ["--help"]).stdout
    assert CliRunner().invoke(app, ["compose", "--out", str(tmp_path / "out")]).exit_code == 0
    [file] = (tmp_path / "out").glob("*.y*ml")
    assert "coordinator" in yaml.safe_load(file.read_text())["services"]


def test_fixed_costs_are_cleared_into_a_frame_and_a_plot(tmp_path):
    def seller(name, price, fixed_cost):
        cost = {"kind": "table", "quantities": [10], "marginal_costs": [price]}
        return {"name": name, "cost": cost, "fixed_cost": fixed_cost}

    demand = {"kind": "table", "quantities": [10], "marginal_values": [50]}
    result = pvcg.clear({"revenue": demand, "suppliers": [seller("a", 4, 30), seller("b", 6, 5)]})
    assert result.to_frame()["payment"].tolist() == pytest.approx([0, 70])
    result.plot().savefig(tmp_path / "plot.png")


def test_the_papers_method_comes_near_the_exact_payments():
    market = small_market(noise=0.01)
    result = pvcg.simulate(market, seed=0, method="paper", max_reports=40)
    exact = figures(pvcg.clear(market), "payment")
    assert figures(result, "payment") == pytest.approx(exact, rel=0.2)


def test_a_valuation_is_learnt_in_worker_processes(tmp_path):
    def trial(counts):
        return {name: 400 * count / (count + 100) for name, count in counts.items()}

    valuation = pvcg.value(trial, {"a": 300, "b": 200}, trials=20, seed=0, n_jobs=2, progress=True)
    assert valuation.worth({"a": 100, "b": 100}) == pytest.approx(400, rel=0.1)
    assert CHART in valuation.report(tmp_path / "valuation.html").read_text()


@pytest.mark.parametrize("file", sorted((ROOT / "tests/frozen").glob("transcript-*.json")), ids=str)
def test_every_frozen_transcript_verifies(file):
    """An older solver may break a tie otherwise than the one that made them."""
    assert verify(json.loads(file.read_text())).digest


def test_several_items():
    line = {"cost": {"kind": "table", "quantities": [4], "marginal_costs": [2]}}
    bid = {"items": {"salt": line}, "discounts": [{"from": 5, "rate": 0.5}]}
    suppliers = [bid | {"name": "a"}, bid | {"name": "b", "fixed_cost": 1}]
    result = pvcg.clear(
        {"items": [{"name": "salt", "buy": 4, "max_price": 9}], "suppliers": suppliers}
    )
    assert figures(result, "payment") == pytest.approx({"a": 5, "b": 0})

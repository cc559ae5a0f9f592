"""Real agents and oracles beside a real coordinator."""

import json
import ssl
import sys
from decimal import Decimal

import httpx
import pytest
import trustme

from pvcg.auction.transcript import verify
from pvcg.lab.markets import paper_market
from pvcg_supplier import read_awards
from tests.support.agents import Agents
from tests.support.coordinators import bearer
from tests.support.markets import correlated_prior
from tests.support.tools import eventually, figures, free_port, run

REVENUE = {"kind": "power", "scale": 100, "exponent": 0.5}


def test_tls_with_a_private_ca_and_client_certificates(deployment, tmp_path):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "host.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "other.pem"
    )
    agents = {
        "good": deployment.supplier("good", "--tls-cert", pem, "--tls-client-ca", ca),
        "unknown": deployment.supplier("unknown", "--tls-cert", tmp_path / "other.pem"),
    }
    trusting = ssl.create_default_context(cafile=ca)
    flags = "--tls-cert", pem, "--ca-file", ca, "--client-cert", pem
    coordinator = deployment.coordinator(None, *flags, verify=trusting)
    urls = {name: agent.address() for name, agent in agents.items()}
    for name, url in urls.items():
        coordinator.post("suppliers", {"name": name, "url": url, "token": f"{name}-token"})
    request = {"suppliers": list(urls), "revenue": REVENUE, "retries": 1, "max_reports": 20}
    good, unknown = coordinator.auction(request)["result"]["suppliers"]
    assert coordinator.url.startswith("https://") and good["payment"] > 0
    assert "certificate refused" in unknown["reason"]
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{urls['good']}/healthz", verify=trusting, trust_env=False)


def test_a_supplier_restarts_mid_auction_and_a_function_is_the_oracle(deployment, tmp_path, agents):
    (tmp_path / "worth.py").write_text("def total(x):\n    return 100 * x.sum() ** 0.5\n")
    serve = "pvcg", "revenue", "worth:total", "--directory", tmp_path, "--port", 0
    oracle, port = deployment.start(*serve, PVCG_REVENUE_TOKEN="o"), free_port()
    agent, coordinator = deployment.supplier("own", port=port), deployment.coordinator()
    coordinator.register(agents)
    coordinator.post("suppliers", {"name": "own", "url": agent.address(), "token": "own-token"})
    agents.interfere = lambda call, handler: call.epoch == 3 and agent.process.kill()
    revenue = {"kind": "http", "url": oracle.address(), "token": "o", "observes": "values"}
    request = {
        "suppliers": ["own", "s4"],
        "revenue": revenue,
        "retries": 15,
        "max_revenue_queries": 80,
    }
    key = coordinator.post("auctions", request)["id"]
    agent.process.wait(60)
    deployment.supplier("own", port=port)
    result = coordinator.wait(key)["result"]
    # With costs 2x² and 4x², 4x = 8x′ = 50/√(x + x′).
    assert figures(result, "quantity") == pytest.approx({"own": 4.705, "s4": 2.353}, rel=0.03)
    assert (
        eventually(lambda: read_awards(tmp_path / "own"))[0]["payment"]
        == result["suppliers"][0]["payment"]
    )
    lines = [json.loads(line) for line in coordinator.service.log.read_text().splitlines()]
    assert {line["epoch"] for line in lines if line["message"] == "epoch done"} == set(range(9))


def test_four_consumers_fund_ten_suppliers(deployment):
    names, coordinator = ["c1", "c2", "c3", "s1"], deployment.coordinator()
    with Agents(paper_market()) as agents:
        coordinator.register(agents)
        tokens = [coordinator.post("consumers", {"name": name})["credential"] for name in names]
        key = coordinator.post("auctions", agents.request(consumers=correlated_prior(names)))["id"]
        for token, value in zip(tokens, (0.4, 0.2, 0.4, 0.4), strict=True):
            assert not agents.calls
            coordinator.post(f"statements/{key}/type", {"type": value}, headers=bearer(token))
        result = coordinator.wait(key)["result"]
    settlement = coordinator.settle_in_full(key)
    assert result["demand"]["design"]["full_extraction"] and len(settlement["entries"]) == 14
    assert Decimal(settlement["total_charges"]) > Decimal(settlement["total_payments"]) > 0
    assert float(settlement["total_charges"]) == pytest.approx(result["revenue"], abs=0.02)
    assert verify(coordinator.get(f"auctions/{key}/transcript")).refitted
    assert "Consumers" in coordinator.get(f"auctions/{key}/report")
    own = coordinator.get(f"statements/{key}", headers=bearer(tokens[3]))
    assert [entry["kind"] for entry in own["ledger"]] == ["charge"] and own["supplier"] is None


def test_the_first_start_shows_its_token_once_and_a_second_process_is_refused(deployment, tmp_path):
    serve = "pvcg", "serve", "--port", 0, "--database", tmp_path / "db"
    first = deployment.start(*serve)
    token = first.process.stdout.readline().split()[-1]
    reply = httpx.get(f"{first.address()}/v1/auctions", headers=bearer(token), trust_env=False)
    assert reply.status_code == 200
    second = run(sys.executable, "-m", *serve, status=1)
    assert "replicas need PostgreSQL" in second.stderr and "token" not in second.stdout

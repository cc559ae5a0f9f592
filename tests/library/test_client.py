"""The client against a coordinator behind a proxy that fails on request, and against a real one."""

import asyncio
import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import pvcg
from pvcg.auction.transcript import verify
from tests.support.coordinators import TOKEN
from tests.support.tools import ROOT, eventually, figures, free_port, run

LOST = "lost"  # the request is carried out, and its reply never arrives


class _Relay(BaseHTTPRequestHandler):
    def relay(self):
        proxy = self.server
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        proxy.seen.append(f"{self.command} {self.path}")
        fault = proxy.faults.pop(0) if proxy.faults else None
        status, content = fault, b"<h1>A proxy's page</h1>"
        if fault in (None, LOST):
            options = {"content": body, "headers": {k.lower(): v for k, v in self.headers.items()}}
            reply = proxy.local.http.request(self.command, self.path, **options)
            status, content = reply.status_code, reply.content
        if fault != LOST:
            self.send_response(status)
            self.send_header("Retry-After", proxy.retry_after)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_PATCH = do_DELETE = relay

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(local):
    """Each of `faults` befalls one request."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Relay) as server:
        server.local, server.faults, server.seen, server.retry_after = local, [], [], "0"
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def client(proxy):
    with pvcg.Client(proxy.url, TOKEN) as opened:
        yield opened


def test_an_auction_from_its_check_to_its_correction(client, local, agents, tmp_path):
    terms = {"revenue": agents.market.revenue, "max_reports": np.int64(20), "fees": {"s5": 3}}
    assert client.check(**terms).ready
    auction = client.start(**terms)
    stored = local.finish(auction.id)["result"]

    async def in_a_notebook():
        return client.auction(auction.id).wait()

    result = asyncio.run(in_a_notebook())
    assert type(result) is type(pvcg.clear(agents.source)) is pvcg.Result
    assert result.model_dump(mode="json") == stored
    [short] = auction.deliver({"s4": np.int64(0)})
    assert "forfeits" in short.remark and len(auction.deliver(in_full=True)) == 3
    settled = auction.settle(auction.preview().fingerprint)
    assert [entry.kind for entry in settled.entries][:3] == ["forfeit", "payment", "fee"]
    corrected = auction.correct(result.to_frame()["quantity"], "weighed again")
    assert float(corrected.total_payments) == pytest.approx(result.total_payment + 3, abs=0.02)
    assert corrected == auction.settlement() and corrected.entries == client.ledger(auction.id)
    assert client.activity(limit=1)[0].action == "corrected" and auction.without("s4")["s4"] == 0
    client.close()
    auction.transcript(tmp_path / "t.json")
    assert verify(json.loads((tmp_path / "t.json").read_text())).auction_id == auction.id
    assert auction.id in result.report(tmp_path / "r.html").read_text("utf-8")


def test_parties_and_their_secrets(client):
    invited, added = client.invite("a/b ?"), client.add_consumer("clinic")
    assert str(invited) == invited.invitation and client.supplier("a/b ?").url is None
    shown = repr([invited, added, client])
    assert not any(secret in shown for secret in (invited.invitation, added.credential, TOKEN))
    assert "HTTP 401" in client.update_supplier("s4", token="stale").problem
    assert client.rotate_credential("clinic", "consumer").credential != added.credential
    assert client.rotate_token() != TOKEN and len(client.rotate_key()) >= 1
    client.remove_supplier("a/b ?")
    client.remove_consumer("clinic")
    assert (len(client.suppliers()), client.consumers()) == (4, [])


@pytest.mark.parametrize("faults", [[LOST, LOST], [429, 503], [LOST, 502]])
def test_one_call_starts_one_auction(client, proxy, agents, faults):
    proxy.faults += faults
    auction = client.start(**agents.request())
    assert proxy.seen == ["POST /v1/auctions"] * 3
    assert [each.id for each in client.auctions()] == [auction.id]


def test_a_start_that_is_given_up_can_be_repeated_safely(client, proxy, agents):
    proxy.faults.append(LOST)
    with pvcg.Client(proxy.url, TOKEN, patience=0) as hasty, pytest.raises(pvcg.PeerError) as lost:
        hasty.start(**agents.request())
    again = client.start(idempotency_key=str(lost.value).split()[-1], **agents.request())
    assert [each.id for each in client.auctions()] == [again.id]


def test_what_cannot_be_repeated_is_sent_again_only_if_it_was_not_done(client, proxy, caplog):
    proxy.faults, proxy.retry_after = [503], "0.6"
    began = time.monotonic()
    assert client.add_consumer("clinic").credential and time.monotonic() - began >= 0.6
    assert "HTTP 503; trying again" in caplog.text
    proxy.faults.append(LOST)
    with pytest.raises(pvcg.PeerError, match="may have carried out"):
        client.add_consumer("lab")
    assert len(proxy.seen) == 3


def test_every_failure_is_an_error_of_ours(client, proxy, agents, tmp_path):
    def fails(kind, message, call, *arguments, **options):
        with pytest.raises(kind, match=message):
            call(*arguments, **options)

    fails(pvcg.NotFoundError, "no auction 'x'", client.auction, "x")
    fails(pvcg.InputError, "is not a name", client.remove_supplier, "..")
    fails(pvcg.InputError, "did you mean 'fees'", client.start, **agents.request(fee={}))
    fails(pvcg.InputError, "cannot be sent", client.start, **agents.request(buy=np.nan))
    fails(pvcg.InputError, "cannot hold a function", client.start, revenue=lambda x: x)
    auction = client.start(**agents.request())
    fails(pvcg.ConflictError, "still queued after 0.05 s", auction.wait, 0.05)
    fails(pvcg.ConflictError, "not completed", auction.settle)
    fails(pvcg.InputError, "by name", auction.deliver, [1, 2])
    fails(pvcg.InputError, "cannot write", client.ledger_csv, tmp_path)
    assert auction.cancel().status == "cancelled"
    fails(pvcg.AuctionError, "was cancelled", auction.wait)
    fails(pvcg.InputError, "PVCG_OPERATOR_TOKEN", pvcg.Client)
    fails(pvcg.InputError, "must start with http", pvcg.Client, "localhost:8000", TOKEN)
    with pvcg.Client(proxy.url, "wrong", patience=0.1) as stranger:
        fails(pvcg.AccessError, "not the operator token", stranger.suppliers)
        proxy.faults += [200, 429, 429]
        fails(pvcg.PeerError, "not a pvcg coordinator", stranger.suppliers)
        fails(pvcg.OverloadError, "429", stranger.suppliers)
    with pvcg.Client(f"http://127.0.0.1:{free_port()}", TOKEN, patience=0.1) as nobody:
        fails(pvcg.PeerError, "cannot reach the coordinator", nobody.suppliers)


def test_waiting_outlasts_a_coordinator_that_is_killed(deployment, agents):
    port, restarted = free_port(), threading.Event()
    first = deployment.coordinator(port=port)
    first.register(agents)
    agents.interfere = lambda call, handler: call.epoch == 1 and not restarted.wait(60)
    with pvcg.Client(first.url, TOKEN, patience=120) as client, ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.start(**agents.request(max_reports=20)).wait, 150)
        eventually(lambda: any(call.epoch == 1 for call in agents.calls))
        first.kill()
        restarted.set()
        starting = pool.submit(client.start, **agents.request(max_reports=20))
        deployment.coordinator(port=port)
        assert figures(waiting.result(), "payment") == figures(starting.result().wait(), "payment")
        assert len(client.auctions()) == 2


def test_the_manuals_script_settles_over_tls(deployment, tmp_path, monkeypatch, capsys):
    url = deployment.coordinator(None, "--tls-auto").url
    with pvcg.Client(url, TOKEN, patience=1e6) as wary, pytest.raises(pvcg.PeerError, match="CERT"):
        wary.suppliers()
    env = {"URL": url, "OPERATOR_TOKEN": TOKEN, "CA_FILE": str(tmp_path / "pvcg-ca.pem")}
    for name, value in env.items():
        monkeypatch.setenv(f"PVCG_{name}", value)
    monkeypatch.chdir(tmp_path)
    with pvcg.Client() as client:
        for name in ("mill", "farm"):
            deployment.dialler(name, client.invite(name))
        eventually(lambda: all(supplier.heard_at for supplier in client.suppliers()))
    page = (ROOT / "docs/client.md").read_text("utf-8")
    script = re.search(r"```python\n(.*?)```", page, re.S)[1]
    exec(script, {})
    assert "farm fee 25.00 USD" in capsys.readouterr().out and script.count("\n") <= 15
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_client_loads_no_server_and_no_solver():
    heavy = "{'httpx', 'pydantic', 'scipy', 'sqlalchemy', 'fastapi'}"
    show = f"print(sorted({heavy} & set(sys.modules)))"
    printed = run("python", "-c", f"import sys, pvcg.cli; {show}; pvcg.Client; {show}").stdout
    assert printed.splitlines() == ["[]", "['httpx', 'pydantic']"]


def test_every_public_name_is_there():
    assert [getattr(pvcg, name).__name__ for name in pvcg.__all__] == pvcg.__all__

"""Databases as operators really have them, backups, and upgrades in mid-auction."""

import gzip
import sqlite3
import time
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa

from benchmarks.proxies import Proxy
from pvcg.auction.transcript import verify
from pvcg.service.config import load_config
from pvcg.storage.database import Database
from pvcg.storage.postgres import FRESH_SECONDS
from pvcg_shared.errors import InputError, PvcgError, StorageError
from tests.support.coordinators import TOKEN, LocalCoordinator
from tests.support.tools import ROOT, eventually, free_port, run

pytestmark = pytest.mark.slow


def test_every_form_of_address_works(postgres):
    url = sa.make_url(postgres.new_database("ENCODING 'SQL_ASCII' TEMPLATE template0"))
    addresses = [
        f"postgresql://pvcg@127.0.0.1:{free_port()},127.0.0.1:{url.port}/{url.database}",
        f"host=127.0.0.1 port={url.port} user=pvcg password=x dbname={url.database}",
        f"postgres://pvcg:p%40ss@127.0.0.1:{url.port}/{url.database}?sslmode=disable",
    ]
    for count, address in enumerate(addresses, 1):
        with LocalCoordinator(address) as coordinator:
            coordinator.post("suppliers", {"name": f"Zoë 农场 {count}"})
            assert coordinator.get("suppliers")["items"][-1]["name"] == f"Zoë 农场 {count}"


def test_what_cannot_work_is_refused_with_its_remedy(postgres):
    usual = postgres.new_database()
    with psycopg.connect(usual, autocommit=True) as connection:
        connection.execute("CREATE ROLE guest LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        latin = postgres.new_database("ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
        guest = usual.replace("pvcg@", "guest@")
        remedies = {
            latin: "ENCODING 'UTF8'",
            usual.rpartition("/")[0]: "name the database",
            guest: "GRANT ALL",
        }
        for address, remedy in remedies.items():
            with pytest.raises(PvcgError, match=remedy):
                LocalCoordinator(address)
        connection.execute("GRANT ALL ON SCHEMA public TO guest")
    with LocalCoordinator(guest) as coordinator:  # which may create no schema
        assert coordinator.get("auctions")["total"] == 0


def test_an_idle_connection_that_the_server_ended_is_replaced_unnoticed(postgres):
    address = postgres.new_database()
    with LocalCoordinator(address) as coordinator, psycopg.connect(address) as other:
        ended = other.execute(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid != pg_backend_pid()"
        )
        assert ended.fetchall()
        time.sleep(FRESH_SECONDS)
        assert coordinator.get("auctions")["total"] == 0


def test_a_connection_string_is_never_taken_for_a_file():
    with pytest.raises(InputError, match="name the database") as refused:
        Database("host=db password=hunter2")
    assert "hunter2" not in str(refused.value)


def test_a_silent_connection_ends_and_shows_in_readiness(postgres, deployment, agents):
    url = sa.make_url(postgres.new_database())
    with Proxy((url.host, url.port)) as proxy:
        waits = {"PVCG_DATABASE_TIMEOUT_SECONDS": "1", "PVCG_TAKEOVER_SECONDS": "1"}
        coordinator = deployment.coordinator(str(url.set(port=proxy.port)), **waits)
        coordinator.register(agents)
        agents.interfere = lambda call, handler: (
            call.epoch == 1 and not proxy.generation and proxy.go_silent()
        )
        key = coordinator.post("auctions", agents.request(max_reports=20))["id"]
        eventually(lambda: coordinator.http.get("/healthz?ready=true").status_code == 503)
        proxy.silent = False
        assert coordinator.wait(key)["status"] == "completed"
        eventually(lambda: coordinator.http.get("/healthz?ready=true").status_code == 200)


def test_each_replica_keeps_its_own_limit(postgres, deployment, agents):
    url = postgres.new_database()
    first = deployment.coordinator(url, PVCG_MAX_RUNNING="3")
    deployment.coordinator(url, PVCG_MAX_RUNNING="1", PVCG_REPLICA_ID="b")
    first.post("suppliers", {"name": "absent"})
    for _ in range(6):
        first.post("auctions", agents.request(suppliers=["absent"], join_seconds=600))
    eventually(lambda: first.get("auctions?status=running")["total"] == 4)
    with psycopg.connect(url) as connection:
        owners = connection.execute(
            "SELECT owner, count(*) FROM auctions GROUP BY owner"
        ).fetchall()
    assert dict(owners) == {"a": 3, "b": 1, None: 2}


def test_a_backup_restores_whole(database_url, agents, tmp_path, request):
    with LocalCoordinator(database_url) as before:
        before.register(agents)
        key = before.auction(agents.request(max_reports=20))["id"]
        settled, queued = (
            before.settle_in_full(key),
            before.post("auctions", agents.request(max_reports=20)),
        )
        if file := before.resources.database.file:
            restored = tmp_path / "saved.db"
            with closing(sqlite3.connect(file)) as live, closing(sqlite3.connect(restored)) as copy:
                live.backup(copy)
        else:
            server, dump = request.getfixturevalue("postgres"), tmp_path / "saved.dump"
            run(server.tool("pg_dump"), "--format", "custom", "--file", dump, database_url)
            run(server.tool("pg_restore"), "--dbname", restored := server.new_database(), dump)
    with LocalCoordinator(str(restored)) as after:
        assert after.get(f"auctions/{key}/settlement") == settled
        assert verify(after.get(f"auctions/{key}/transcript")).signers
        assert after.finish(queued["id"])["result"] == after.get(f"auctions/{key}")["result"]
        with (
            pytest.raises(StorageError, match="append-only"),
            after.resources.database.write() as connection,
        ):
            connection.execute(sa.text("DELETE FROM ledger"))


def test_auctions_that_the_first_release_left_in_flight_finish_and_verify(tmp_path, agents):
    """Their revenue is no single index, for which that release planned other and more epochs."""
    script = gzip.decompress(
        (ROOT / "tests/frozen/schema-1-in-flight.sql.gz").read_bytes()
    ).decode()
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(script.replace("http://127.0.0.1:9", agents.url))

    def separable(call, handler):
        points = call.body.get("points")
        return points and handler.reply(
            200, {"gradients": [[30 / x**0.5 for x in p] for p in points]}
        )

    agents.interfere = separable
    with LocalCoordinator(str(tmp_path / "old.db")) as upgraded:
        in_flight = upgraded.get("auctions?status=running")["items"]
        assert len(in_flight) == 2
        for auction in in_flight:
            path = f"auctions/{auction['id']}"
            stored = [epoch["marginal_costs"] for epoch in upgraded.get(f"{path}/epochs")["items"]]
            result, document = (
                upgraded.finish(auction["id"])["result"],
                upgraded.get(f"{path}/transcript"),
            )
            assert [epoch["marginal_costs"] for epoch in document["epochs"]][
                : len(stored)
            ] == stored
            assert result["revenue_queries"] == 400 and {
                row["reports"] for row in result["suppliers"]
            } == {40}
            assert verify(document).refitted and result["converged"]


def test_a_service_link_is_no_port(monkeypatch):
    monkeypatch.setenv("PVCG_PORT", "tcp://10.0.0.7:8000")
    assert load_config().port == 8000


@pytest.mark.parametrize("prefix", ["", "/pvcg"], ids=["stripped", "passed on"])
def test_the_dashboard_sits_under_a_sub_path_with_a_secure_cookie(tmp_path, prefix):
    with LocalCoordinator(str(tmp_path / "db"), public_url="https://example.invalid/pvcg") as local:
        reply = local.http.post(f"{prefix}/sign-in", data={"token": TOKEN})
        assert reply.headers["location"] == "/pvcg/"
        cookie, *flags = reply.headers["set-cookie"].split("; ")
        assert {"Secure", "Path=/pvcg"} <= set(flags)
        page = local.http.get(f"{prefix}/suppliers", headers={"Cookie": cookie}).text
        assert page.count('="/') == page.count('="/pvcg') > 8
        assert local.http.get(f"{prefix}/static/style.css").status_code == 200
        assert "/pvcg/docs/static" in local.http.get(f"{prefix}/docs").text

"""What we need of a database is asked for or checked, and a doubtful commit is called one."""

import sqlite3

import pytest
import sqlalchemy as sa

from benchmarks.proxies import COMMIT, Proxy
from pvcg import Client, PeerError
from pvcg.storage import tables
from pvcg.storage.database import Database
from pvcg_shared.errors import InputError
from tests.support.coordinators import TOKEN, LocalCoordinator
from tests.support.tenders import close, enrol, later, table, wheat


def test_a_commit_whose_reply_is_lost_locks_nobody_out(postgres, deployment):
    url = sa.make_url(postgres.new_database())
    with Proxy((url.host, url.port)) as proxy:
        coordinator = deployment.coordinator(str(url.set(port=proxy.port)))
        with Client(coordinator.url, TOKEN) as client:
            proxy.losing = COMMIT
            with pytest.raises(PeerError, match="may have carried out"):
                client.add_supplier("farm")
            token = client.rotate_token()
            proxy.losing = None
        with Client(coordinator.url, token) as client:
            assert [each.name for each in client.suppliers()] == ["farm"]
            terms = wheat(["farm"], closes_at=later(), idempotency_key="für März ")
            assert client.start(**terms).id == client.start(**terms).id


def test_a_transaction_reads_what_is_committed_whatever_the_servers_default(postgres):
    url = postgres.new_database()
    name = url.rpartition("/")[2]
    postgres.ask(f"ALTER DATABASE {name} SET default_transaction_isolation = 'repeatable read'")
    database = Database(url)
    with database.write() as connection:
        assert connection.scalar(sa.text("SHOW transaction_isolation")) == "read committed"
    database.close()


def test_an_old_sqlite_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(InputError, match=r"needs 3\.35"):
        Database(str(tmp_path / "pvcg.db"))


def test_a_full_disk_shows_in_readiness_until_there_is_room(local, agents):
    engine, ready = local.resources.database.engine, "/healthz?ready=true"

    def limit(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")

    sa.event.listen(engine, "checkout", limit)
    while local.http.post("/v1/auctions", json=agents.request()).is_success:
        pass
    assert [local.http.get(ready).status_code for _ in range(2)] == [503, 503]
    sa.event.remove(engine, "checkout", limit)
    engine.dispose()
    assert local.http.get(ready).status_code == 200


def test_a_long_record_is_counted_rightly_as_it_grows(database_url):
    with LocalCoordinator(database_url) as local:
        event = {"at": 1.0, "actor": "a", "action": "b", "details": ""}
        for total in (1500, 3000):
            with local.resources.database.write() as connection:
                connection.execute(tables.events.insert(), [event] * 1500)
            assert [local.get("events")["total"] for _ in range(2)] == [total, total]


def test_long_lists_come_in_pages(database_url):
    with LocalCoordinator(database_url) as local:
        own = enrol(local, "a")["a"]
        local.call("PUT", "offer", table([20], [1]), headers=own)
        keys = [
            local.post("auctions", wheat("a", closes_at=later(s)))["id"] for s in (99, 98, 97, 96)
        ]
        for key in keys[:2]:
            local.settle_in_full(close(local, key)["id"])
        local.auction(wheat("a"))
        for route, headers, total in (
            ("tenders", own, 4),
            ("statements", own, 5),
            ("ledger", None, 2),
        ):
            whole = local.get(route, headers=headers)["items"]
            for offset in range(total + 1):
                page = local.get(route, headers=headers, params={"limit": 2, "offset": offset})
                assert page == {"items": whole[offset : offset + 2], "total": total}
        assert [each["id"] for each in local.get("tenders", headers=own)["items"]] == [
            keys[k] for k in (3, 2, 0, 1)
        ]
        assert local.get("tenders?status=completed", headers=own)["total"] == 2

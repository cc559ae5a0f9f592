"""One suite, on SQLite and on PostgreSQL."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.terms import AuctionRequest
from pvcg.auction.transcript import verify
from pvcg.auction.view import EpochState
from pvcg.storage import tables
from pvcg.transport.oracle_client import OracleClient
from pvcg_shared.errors import InputError, StorageError
from pvcg_shared.invitations import Invitation
from pvcg_shared.wire import HeldBid
from tests.support.coordinators import KEY, TOKEN, LocalCoordinator, bearer
from tests.support.tenders import close, later
from tests.support.tools import ROOT, figures


@pytest.fixture
def stored(database_url, agents):
    with LocalCoordinator(database_url) as coordinator:
        coordinator.register(agents)
        yield coordinator


def together(work, count=6):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def test_the_migrations_make_the_present_schema(stored):
    with stored.resources.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_newer_schema_is_refused(stored, database_url):
    with stored.resources.database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="schema 9999, from a newer release"):
        LocalCoordinator(database_url)


def test_the_first_answer_and_the_first_result_count(stored, agents):
    state, resources = stored.auction(agents.request(max_reports=20)), stored.resources
    key, epochs = state["id"], stored.get(f"auctions/{state['id']}/epochs")
    resources.epochs.close(key, 1, "{}")
    resources.auctions.decide(key, {"result": "{}", "curves": "{}"}, {}, 0)
    resources.auctions.move(key, "failed", "too late")
    stored.post(f"auctions/{key}/cancel", status=409)
    assert (stored.get(f"auctions/{key}"), stored.get(f"auctions/{key}/epochs")) == (state, epochs)


def test_trials_come_back_as_they_were_first_stored(stored, agents):
    key, store = stored.post("auctions", agents.request())["id"], stored.resources.epochs
    trials = {0: None, 1: 0.0, 2: 0.1 + 0.2, 3: [0.0], 4: [1 / 3, -1e30, 5e-324]}
    store.add_trials(key, 1, trials)
    store.add_trials(key, 1, {0: 7.0, 4: None, 5: 7.0})
    assert (store.trials(key, 1), store.trials(key, 2)) == (trials | {5: 7.0}, {})


def test_a_batch_of_trials_is_stored_whole_or_not_at_all(stored, agents):
    key, store = stored.post("auctions", agents.request())["id"], stored.resources.epochs
    with pytest.raises(StorageError):
        store.add_trials(key, 1, {0: 1.0, None: 2.0})  # the database refuses the second row
    assert store.trials(key, 1) == {}


def test_racing_requests_with_one_key_make_one_auction(stored, agents):
    headers = {"Idempotency-Key": "once"}
    assert (
        len(
            set(
                together(lambda _: stored.post("auctions", agents.request(), headers=headers)["id"])
            )
        )
        == 1
    )
    stored.post("auctions", agents.request(seed=1), headers=headers, status=409)
    assert stored.get("auctions")["total"] == 1


def test_racing_settlements_write_once_and_the_ledger_cannot_change(stored, agents):
    state = stored.auction(agents.request(max_reports=20))
    delivered = {row["name"]: row["quantity"] for row in state["result"]["suppliers"]}
    stored.post(f"auctions/{state['id']}/deliveries", {"deliveries": delivered})
    first, *others = together(lambda _: stored.post(f"auctions/{state['id']}/settlement"))
    assert all(other == first for other in others)
    changes = tables.ledger.update().values(amount="0"), tables.events.update().values(actor="")
    for statement in (*changes, tables.ledger.delete(), tables.events.delete()):
        refused = pytest.raises((StorageError, sa.exc.DBAPIError))
        with refused, stored.resources.database.write() as connection:
            connection.execute(statement)
    assert stored.get("ledger")["items"] == first["entries"] and len(first["entries"]) == 4


def test_no_secret_is_stored_in_the_clear(stored, agents):
    stored.post("auctions", agents.request(revenue=agents.oracle()))
    with stored.resources.database.read() as connection:
        dump = repr(
            [connection.execute(table.select()).all() for table in tables.metadata.sorted_tables]
        )
    assert agents.url in dump
    assert not any(
        secret in dump for secret in ("secret-", TOKEN, KEY, *stored.credentials.values())
    )


def test_the_key_can_be_rotated_and_a_wrong_one_is_refused(stored, database_url, agents):
    with LocalCoordinator(database_url, secret_key=f"new,{KEY}"):
        pass
    with pytest.raises(InputError, match="secret key"):
        LocalCoordinator(database_url)
    with LocalCoordinator(database_url, secret_key="new") as rotated:
        assert (
            rotated.auction(agents.request(max_reports=20))["result"]["suppliers"][0]["payment"] > 0
        )


def test_a_full_disk_refuses_the_write_and_loses_nothing(local, agents):
    engine = local.resources.database.engine
    limit = lambda connection, *_: connection.execute("PRAGMA max_page_count = 1")  # noqa: E731
    sa.event.listen(engine, "checkout", limit)
    replies = [local.http.post("/v1/auctions", json=agents.request()) for _ in range(30)]
    assert replies[-1].status_code == 503 and "full" in replies[-1].text
    sa.event.remove(engine, "checkout", limit)
    engine.dispose()
    accepted = {reply.json()["id"] for reply in replies if reply.status_code == 202}
    assert {item["id"] for item in local.get("auctions")["items"]} == accepted
    assert local.auction(agents.request(max_reports=20))["status"] == "completed"


def frozen_file(database_url, suffix, schema=1):
    """Never rewrite these files: they stand for what users have stored."""
    backend = database_url.partition(":")[0]
    return ROOT / "tests" / "frozen" / f"schema-{schema}-{backend}{suffix}"


@contextmanager
def frozen_database(database_url, schema=1):
    """Restores the frozen database, and gives a connection to it before any upgrade."""
    script = gzip.decompress(frozen_file(database_url, ".sql.gz", schema).read_bytes()).decode()
    url = database_url.replace("postgresql:", "postgresql+psycopg:")
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        driver = connection.connection.driver_connection
        (driver.executescript if url.startswith("sqlite") else driver.execute)(script)
    with engine.begin() as connection:
        yield connection


def test_values_stored_mid_epoch_by_the_first_schema_are_not_asked_again(database_url, agents):
    values = [0.1 + 0.2, 0.0]
    with frozen_database(database_url) as connection:
        key = connection.scalar(sa.text("SELECT id FROM auctions WHERE status = 'queued'"))
        rows = [{"key": key, "position": k, "value": value} for k, value in enumerate(values)]
        insert = sa.text("INSERT INTO evaluations VALUES (:key, 1, :position, :value)")
        connection.execute(insert, rows)
    terms = AuctionRequest.model_validate(agents.request(revenue=agents.oracle("values")))
    asked = Epoch(number=1, points=[[1, 1, 1, 1]] * 3)
    with LocalCoordinator(database_url) as upgraded:
        known = upgraded.resources.epochs.trials(key, 1)
        answers = OracleClient(upgraded.resources.calls, key, terms, terms.revenue).ask(
            asked, known
        )
    assert answers.tolist() == [*values, 200]
    assert [call["index"] for call in agents.oracle_calls()] == [2]


@pytest.mark.parametrize(("status", "kind"), [("completed", "power"), ("queued", "http")])
def test_a_request_repeated_across_the_upgrade_finds_its_auction(database_url, status, kind):
    with frozen_database(database_url) as connection:
        query = sa.text("SELECT id, terms FROM auctions WHERE status = :status")
        key, terms = connection.execute(query, {"status": status}).one()
        update = sa.text("UPDATE auctions SET idempotency_key = 'once' WHERE id = :key")
        connection.execute(update, {"key": key})
    request = json.loads(terms)
    assert request["revenue"]["kind"] == kind
    with LocalCoordinator(database_url) as upgraded:
        assert upgraded.post("auctions", request, headers={"Idempotency-Key": "once"})["id"] == key
        assert upgraded.resources.auctions.get(key, "terms").terms == terms


def holds(found, wanted):
    """A later release may add fields."""
    if isinstance(wanted, dict):
        return all(holds(found[key], value) for key, value in wanted.items())
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(holds, found, wanted))
    return found == wanted


@pytest.mark.parametrize("schema", [1, 3, 4])
def test_a_frozen_database_opens_whole(database_url, schema):
    with frozen_database(database_url, schema):
        expected = json.loads(frozen_file(database_url, ".json", schema).read_text())

    with LocalCoordinator(database_url) as opened:
        for path, reply in expected["replies"].items():
            assert holds(opened.get(path), reply), path
        for name, replies in expected.get("own_replies", {}).items():
            own = bearer(expected["credentials"][name])
            for path, reply in replies.items():
                assert holds(opened.get(path, headers=own), reply), (name, path)
        auction = f"auctions/{expected['settled']}"
        always = {key for key, field in Curves.model_fields.items() if not field.exclude_if}
        assert opened.get(f"{auction}/curves").keys() == always
        always = EpochState(number=1, estimate={}).model_dump().keys()
        assert opened.get(f"{auction}/epochs")["items"][1].keys() == always
        statement = opened.get(
            f"statements/{expected['settled']}", headers=bearer(expected["credential"])
        )
        assert statement["ledger"][0]["kind"] == "payment"
        assert verify(opened.get(f"auctions/{expected['settled']}/transcript"))


def test_offers_invitations_and_open_awards_of_the_third_schema_still_serve(database_url):
    with frozen_database(database_url, 3) as connection:
        expected = json.loads(frozen_file(database_url, ".json", 3).read_text())
        table = "public.invitations" if "postgresql" in database_url else "invitations"
        connection.execute(sa.text(f"UPDATE {table} SET expires_at = 1e12"))
    with LocalCoordinator(database_url) as opened:
        offer = opened.get("offer", headers=bearer(expected["offer_credential"]))
        assert holds(offer, expected["offer"])
        secret = Invitation.decode(expected["invitation"]).secret
        assert opened.post("join", {}, headers=bearer(secret))["name"] == "later"
        assert len(opened.settle_in_full(expected["unsettled"])["entries"]) == 4


@contextmanager
def fourth_schema(database_url):
    """Gives a coordinator on the frozen database, and what was noted when it was frozen."""
    with frozen_database(database_url, 4):
        expected = json.loads(frozen_file(database_url, ".json", 4).read_text())
    with LocalCoordinator(database_url) as opened:
        yield opened, expected


def test_an_open_tender_of_the_fourth_schema_closes_with_its_bids_and_its_stock(database_url):
    with fourth_schema(database_url) as (opened, expected):
        key, alder = expected["open"], bearer(expected["credentials"]["alder"])
        stock = opened.get("offer", headers=alder)["cost"]["quantities"][-1]
        result = close(opened, key)["result"]
        bought = {"alder": 11, "birch": 9, "cedar": 0, "gone": 0}
        assert figures(result, "quantity") == pytest.approx(bought)
        paid = {"alder": 11 * 28, "birch": 9 * 17, "cedar": 0, "gone": 0}
        assert figures(result, "payment") == pytest.approx(paid)
        left = opened.get("offer", headers=alder)["cost"]["quantities"]
        assert left == pytest.approx([stock - 11])
        held = [HeldBid(**bid) for bid in expected["bids"].values()]
        verdict = verify(opened.get(f"auctions/{key}/transcript"), receipts=held)
        assert verdict.confirmed_by == ["birch", "cedar"]


def test_the_accounts_of_the_fourth_schema_can_be_carried_on(database_url):
    with fourth_schema(database_url) as (opened, expected):
        for key in (expected["unsettled"], expected["valuation"]):
            assert verify(opened.get(f"auctions/{key}/transcript"))
            awarded = opened.get(f"auctions/{key}")["total_payment"]
            owed = opened.settle_in_full(key)["total_payments"]
            assert float(owed) == pytest.approx(awarded, abs=0.02)
        again = opened.get(f"auctions/{expected['valuation']}/terms") | {"closes_at": later()}
        assert opened.post("auctions/check", again)["bought_before"]
        payout = {"party": "birch", "currency": "EUR", "amount": "50.25", "reference": "transfer 1"}
        assert opened.post("payouts", payout) == expected["replies"]["payouts"]["items"][0]
        statement = f"statements/{expected['settled']}"
        [fee] = opened.get(statement, headers=bearer(expected["former_credential"]))["ledger"]
        assert (fee["party"], fee["amount"]) == ("gone", "2.50")
        opened.get(statement, headers=bearer(expected["credentials"]["gone"]), status=404)


def test_two_parties_that_were_merged_under_one_name_are_parted(database_url):
    prefix = "public." if "postgresql" in database_url else ""
    with frozen_database(database_url, 4) as connection:
        expected = json.loads(frozen_file(database_url, ".json", 4).read_text())
        columns = "id, auction_id, party, kind, amount, currency, created_at"
        entry = f"900, '{expected['open']}', 'gone', 'fee', '7.00', 'EUR', 4e9"
        connection.execute(sa.text(f"INSERT INTO {prefix}ledger ({columns}) VALUES ({entry})"))
    with LocalCoordinator(database_url) as opened:
        balances = [each for each in opened.get("balances")["items"] if "gone" in each["party"]]
        assert [(each["owed"], each["paid"]) for each in balances] == [
            ("7.00", "0.00"),
            ("2.50", "2.50"),
        ]
        assert opened.get("ledger")["items"][:-1] == expected["replies"]["ledger"]["items"]
        refused = pytest.raises((StorageError, sa.exc.DBAPIError), match="append-only")
        with refused, opened.resources.database.write() as connection:
            connection.execute(tables.payouts.update().values(amount="0"))

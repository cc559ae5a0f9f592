"""Tenders on real coordinators that are killed, and from the commands and the client."""

import json
import os
import pty
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count

import httpx
import pandas as pd
import pytest

import pvcg
from pvcg.auction.transcript import verify
from pvcg.storage.database import Database
from tests.support.coordinators import TOKEN
from tests.support.tenders import enrol, later, run_out, table, wheat
from tests.support.tools import BIN, eventually, figures, run


def closings(coordinator, key):
    events = coordinator.get("events", params={"auction_id": key, "limit": 10_000})["items"]
    return [event["action"] for event in events].count("closed")


def keep_bidding(replicas, key, headers, began):
    """Each bid offers one unit more, until one is refused. Gives those that may have counted."""
    possible = set()
    for number in count(1):
        try:
            reply = replicas[number % 2].http.put(
                f"/v1/tenders/{key}/bid", json=table([number], [5]), headers=headers
            )
        except httpx.TransportError:
            possible.add(number)  # nothing was promised either way
            continue
        if reply.status_code == 409:
            break
        assert reply.status_code == 200, reply.text
        possible = {number}
        began.set()
    return possible


def test_a_bid_that_races_the_close_is_counted_or_refused_and_a_tender_closes_once(
    deployment, postgres
):
    url = postgres.new_database()

    def replica(name):
        return deployment.coordinator(url, PVCG_REPLICA_ID=name, PVCG_TAKEOVER_SECONDS="2")

    replicas = [replica("a"), replica("b")]
    own = enrol(replicas[0], "uvwxyz")
    asleep = replicas[0].post("auctions", wheat("uv", closes_at=later()))["id"]
    replicas[1].call("PUT", f"tenders/{asleep}/bid", table([20], [5]), headers=own["u"])
    with closing(Database(url)) as database:
        for victim in (None, 1):
            key = replicas[0].post("auctions", wheat(own, closes_at=later()))["id"]
            began = [threading.Event() for _ in own]
            with ThreadPoolExecutor(len(own)) as pool:
                bidders = zip(own.values(), began, strict=True)
                bidding = [pool.submit(keep_bidding, replicas, key, *each) for each in bidders]
                assert all(each.wait(60) for each in began)
                run_out(database, key, seconds=0.5)
                time.sleep(0.45)
                if victim:
                    replicas[victim].kill()
            assert replicas[0].wait(key)["status"] == "completed"
            transcript = replicas[0].get(f"auctions/{key}/transcript")
            for name, bids in zip(own, bidding, strict=True):
                assert transcript["epochs"][0]["capacities"][name] in bids.result()
            assert verify(transcript).unsigned == [] and closings(replicas[0], key) == 1

        replicas[0].kill()
        run_out(database, asleep)
    with ThreadPoolExecutor(2) as pool:
        replicas = list(pool.map(replica, "ab"))
    assert figures(replicas[1].wait(asleep)["result"], "quantity") == {"u": 20, "v": 0}
    assert closings(replicas[0], asleep) == 1


def at_a_terminal(*command, typed, env):
    """Gives all that it printed."""
    master, terminal = pty.openpty()
    os.write(master, typed.encode())
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen([BIN / "pvcg", *map(str, command)], env=os.environ | env, **streams):
        os.close(terminal)
        printed = b""
        with open(master, "rb", buffering=0) as screen, suppress(OSError):  # it has ended
            while chunk := screen.read(4096):
                printed += chunk
    return printed.decode()


def test_a_tender_by_the_commands_and_the_client(deployment, tmp_path):
    coordinator = deployment.coordinator()
    env = {"PVCG_URL": coordinator.url, "PVCG_OPERATOR_TOKEN": TOKEN}
    with pvcg.Client(coordinator.url, TOKEN) as client:
        env["PVCG_CREDENTIAL"] = client.add_supplier("farm").credential
        (tmp_path / "mill.invitation").write_text(client.invite("mill").link + "\r\n", "utf-16")
        deployment.dialler("mill", tmp_path / "mill.invitation", "--unit", "t", "--currency", "EUR")
        demand = pd.DataFrame({"quantity (t)": [20], "marginal_value (EUR/t)": [50]})
        eventually(lambda: client.check(revenue=demand, suppliers=["mill"]).ready)
        checked = client.check(revenue=demand, suppliers=["mill"], fees={"mill": 5})
        assert (checked.max_payment, checked.irreplaceable) == (1005, ["mill"])

        file = tmp_path / "wheat.toml"
        file.write_text(
            f'buy = 20\nmax_price = 50\nunit = "t"\ncurrency = "EUR"\ncloses_at = {later()}\n'
        )
        asked = at_a_terminal("auctions", "create", file, typed="n\n", env=env)
        assert "You pay at most 1,000.00 EUR" in asked and client.auctions() == []
        at_a_terminal("auctions", "create", file, typed="y\n", env=env)
        tender = client.auction(client.auctions()[0].id)
        close = datetime.now(UTC).replace(microsecond=0) + timedelta(days=2)
        assert tender.postpone(close).closes_at == close

        (tmp_path / "prices.csv").write_text("quantity,marginal_cost\n30,12\n")
        bid = run(
            "pvcg",
            "offer",
            "set",
            tmp_path / "prices.csv",
            "--tender",
            tender.id,
            "--json",
            env=env,
        )
        assert json.loads(bid.stdout)["receipt"] and tender.progress().bidders == ["farm"]
        assert tender.id in run("pvcg", "tenders", env=env).stdout
        with closing(Database(str(tmp_path / "pvcg.db"))) as database:
            run_out(database, tender.id)
        assert figures(tender.wait(), "quantity") == pytest.approx(
            {"farm": 17, "mill": 3}, abs=1e-3
        )
        tender.deliver(in_full=True)
        tender.settle()
        correct = "auctions", "correct", tender.id, "farm=1,5", "--reason", "wet"
        owed = client.balances("farm")[0].owed
        assert f"-{owed}" in at_a_terminal(*correct, typed="n\n", env=env)
        client.record_payout("farm", "EUR", Decimal(owed) - Decimal("2.5"), "first")
        paid = run("pvcg", "payout", "farm", "2,50", "EUR", "--reference", "second", env=env)
        assert "0.00 is still to pay" in paid.stdout and len(client.payouts("farm")) == 2
        run("pvcg", "balances", "--out", tmp_path / "due.csv", env=env)
        assert [
            row.split(",")[0] for row in (tmp_path / "due.csv").read_text("utf-8").splitlines()[1:]
        ] == ['"mill"']

"""Auctions and tenders under a seeded mix of our own faults, none of which may move money.

In the auctions, two suppliers are called by name and two dial out. Meanwhile a tender is open, and
takes bids until it closes; every second one is for two items. A buyer's own credential runs all
of them. With --postgres, two replicas share a primary that has a standby.
"""

import math
import random
import resource
import secrets
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from benchmarks import runs
from benchmarks.soak_faults import FAULTS, Deployment
from pvcg import clear, simulate
from pvcg.auction.items.clearing import ItemsMarket, clear_bids
from pvcg.auction.market import load_market
from pvcg.auction.result import Result
from pvcg.lab.markets import paper_market
from pvcg.lab.stack import registrations, request_body, start_fleet
from pvcg.storage.statuses import UNFINISHED
from pvcg_shared.money import money
from tests.support.postgres import PostgresPair

_SETTINGS = {"seed": 7, "max_reports": 24, "timeout_seconds": 1, "retries": 1}
_FAULT_SECONDS, _CALM_SECONDS, _POLL_SECONDS = (0.3, 3.0), (0, 0.6), 0.5
_BIDDERS, _OPEN_SECONDS = [f"bidder{k}" for k in range(12)], 10
_PURCHASE = {"buy": 30, "max_price": 100}
_ITEMS = {"items": [{"name": name, **_PURCHASE} for name in ("flour", "salt")]}
_LOGGED = {"takeovers": "taking over from", "writes refused after one": "has taken over"}

Document = dict[str, Any]


def _offer(quantity: float, price: float) -> Document:
    return {"cost": {"kind": "table", "quantities": [quantity], "marginal_costs": [price]}}


_STANDING = {"house": _offer(40, 60)}  # so that a tender without bids has a result too


class Tender(NamedTuple):
    bids: dict[str, Document]  # all that were sent
    acknowledged: set[str]
    purchase: Document


class Soak:
    def __init__(self, stack: ExitStack, folder: Path, deployment: Deployment) -> None:
        self._replicas, self._token = deployment.replicas, deployment.token
        self._http = stack.enter_context(httpx.Client(timeout=3, trust_env=False))
        self._token = self._call("POST", "users", {"name": "soak", "role": "buyer"})["credential"]
        self._source = paper_market() | _SETTINGS
        self._source["suppliers"] = self._source["suppliers"][3:7]
        self._market = load_market(self._source)
        self._tenders: dict[str, Tender] = {}
        self.stop = threading.Event()
        self._start_agents(stack, folder)
        self._credentials = {name: self._enrol(name) for name in [*_BIDDERS, *_STANDING]}
        for name, offer in _STANDING.items():
            self._send("PUT", "offer", offer, self._credentials[name]).raise_for_status()

    def _enrol(self, name: str) -> str:
        return str(self._call("POST", "suppliers", {"name": name})["credential"])

    def _start_agents(self, stack: ExitStack, folder: Path) -> None:
        market, contacts = self._market, [{"token": self._token}] * 2
        for k, name in enumerate(market.names[2:]):
            url = self._replicas[k % len(self._replicas)].url
            contacts.append({"url": url, "credential": self._enrol(name)})
        for entry in registrations(start_fleet(stack, market, market.seed, folder, 1, contacts)):
            by_name = entry["url"].replace("127.0.0.1", "localhost")
            self._call("POST", "suppliers", entry | {"url": by_name})
        while not all(row["heard_at"] for row in self._call("GET", "suppliers")["items"]):
            self._call("POST", "auctions/check", request_body(market.terms()))

    def _send(self, method: str, path: str, body: Any, token: str) -> httpx.Response:
        """To one replica after another, until one answers."""
        headers = {"Authorization": f"Bearer {token}", "Idempotency-Key": secrets.token_hex()}
        while True:
            for replica in random.sample(self._replicas, len(self._replicas)):
                with suppress(httpx.TransportError):
                    url = f"{replica.url}/v1/{path}"
                    reply = self._http.request(method, url, json=body, headers=headers)
                    if not reply.is_server_error:
                        return reply
            time.sleep(_POLL_SECONDS)

    def _call(self, method: str, path: str, body: Any = None) -> Any:
        return self._send(method, path, body, self._token).raise_for_status().json()

    def run_auctions(self) -> None:
        while not self.stop.is_set():
            self._settle(self._call("POST", "auctions", request_body(self._market.terms()))["id"])

    def run_tenders(self, rng: random.Random) -> None:
        while not self.stop.is_set():
            closes_at = datetime.now(UTC) + timedelta(seconds=_OPEN_SECONDS)
            terms = {"suppliers": list(self._credentials), "closes_at": closes_at.isoformat()}
            purchase = _ITEMS if len(self._tenders) % 2 else _PURCHASE
            reply = self._send("POST", "auctions", terms | purchase, self._token)
            if reply.is_success or "must lie in the future" not in reply.text:
                key = reply.raise_for_status().json()["id"]
                self._tenders[key] = self._bid(key, purchase, rng)
                self._settle(key)

    def _bid(self, key: str, purchase: Document, rng: random.Random) -> Tender:
        """One after another, so that the last ones race the close."""
        tender = Tender({}, set(), purchase)
        for name in _BIDDERS:
            lines = {n: _offer(rng.randint(4, 12), rng.uniform(10, 50)) for n in ("flour", "salt")}
            bid = {"items": lines, "fixed_cost": 20} if purchase is _ITEMS else lines["flour"]
            tender.bids[name] = bid
            reply = self._send("PUT", f"tenders/{key}/bid", bid, self._credentials[name])
            if reply.status_code == httpx.codes.CONFLICT:
                break
            reply.raise_for_status()
            tender.acknowledged.add(name)
            time.sleep(_OPEN_SECONDS / len(_BIDDERS))
        return tender

    def _settle(self, key: str) -> None:
        while (state := self._call("GET", f"auctions/{key}"))["status"] in UNFINISHED:
            time.sleep(_POLL_SECONDS)
        if state["result"]:
            in_full = {
                row["name"]: row.get("items", row["quantity"])
                for row in state["result"]["suppliers"]
            }
            self._call("POST", f"auctions/{key}/deliveries", {"deliveries": in_full})
            self._call("POST", f"auctions/{key}/settlement")

    def judge(self) -> tuple[Counter[str], list[str]]:
        """What was done, and all that is wrong with it."""
        simulated = simulate(self._source).model_dump(mode="json")
        done, wrong, due = Counter[str](), [], Decimal()
        for row in self._call("GET", "auctions?limit=10000")["items"]:
            if row["closes_at"] and row["id"] not in self._tenders:
                self._settle(row["id"])  # its announcement arrived after we gave up on it
            state = self._call("GET", f"auctions/{row['id']}")
            tender = self._tenders.get(row["id"], Tender({}, set(), _PURCHASE))
            if "no bid was made" in (state["error"] or "") and not tender.acknowledged:
                continue  # no standing offer stands in for the bids on items
            if not (result := state["result"]):
                wrong.append(f"{row['id']} is {state['status']}: {state['error']}")
                continue
            if row["closes_at"]:
                done.update({"tenders": 1, "acknowledged bids": len(tender.acknowledged)})
                problems = _problems_of_a_tender(result, tender)
            else:
                done["auctions"] += 1
                problems = [each["reason"] for each in result["suppliers"] if each["reason"]]
                problems += ["it differs from the simulator's"] * (result != simulated)
            paid = sum(Decimal(money(each["payment"], 2)) for each in result["suppliers"])
            entries = self._call("GET", f"auctions/{row['id']}/settlement")["entries"]
            if sum(Decimal(entry["amount"]) for entry in entries) != paid:
                problems.append("its ledger does not add up")
            wrong += [f"{row['id']}: {problem}" for problem in problems]
            due += paid
        if sum(Decimal(row["owed"]) for row in self._call("GET", "balances")["items"]) != due:
            wrong.append("the balances do not add up")
        logs = "".join(replica.log.read_text() for replica in self._replicas)
        done.update({what: logs.count(words) for what, words in _LOGGED.items()})
        return done, wrong


def _problems_of_a_tender(result: Document, tender: Tender) -> list[str]:
    """A bid whose reply was lost may stand or not."""
    paid = {row["name"]: row["payment"] for row in result["suppliers"] if row["status"] == "active"}
    problems = [f"{name}'s bid is lost" for name in sorted(tender.acknowledged - paid.keys())]
    offers = [{"name": name, **(tender.bids | _STANDING)[name]} for name in paid]
    for row in _cleared({"suppliers": offers, **tender.purchase}).suppliers:
        if not math.isclose(paid[row.name], row.payment, abs_tol=1e-6):
            problems.append(f"{row.name} is paid {paid[row.name]}, not {row.payment}")
    return problems


def _cleared(market: Document) -> Result:
    if "items" not in market:
        return clear(market)
    parsed = ItemsMarket.model_validate(market)
    return clear_bids(parsed, parsed.bids)[0]


def possible_faults(postgres: bool) -> dict[str, int]:
    impossible = () if postgres else ("failover", "lost_commit_replies")
    return {kind: weight for kind, weight in FAULTS.items() if kind not in impossible}


def soak(faults: list[str], seed: int, postgres: bool) -> tuple[Counter[str], list[str]]:
    rng = random.Random(seed)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvcg-soak-")))
        pair = stack.enter_context(PostgresPair()) if postgres else None
        deployment = Deployment(stack, folder, pair)
        running, pool = Soak(stack, folder, deployment), stack.enter_context(ThreadPoolExecutor())
        stack.callback(running.stop.set)
        auctions = pool.submit(running.run_auctions)
        tenders = pool.submit(running.run_tenders, random.Random(seed))
        for kind in faults:
            time.sleep(rng.uniform(*_CALM_SECONDS))
            with deployment.fault(kind, rng):
                time.sleep(0 if kind == "kill" else rng.uniform(*_FAULT_SECONDS))
        running.stop.set()
        auctions.result()
        tenders.result()
        return running.judge()


def main() -> None:
    flags = runs.parser(__doc__)
    flags.add_argument("--postgres", action="store_true", help="starts two servers of its own")
    flags.add_argument("--faults", type=int, default=100)
    flags.add_argument("--seed", type=int, default=0)
    given, began = flags.parse_args(), time.monotonic()
    kinds, weights = zip(*possible_faults(given.postgres).items(), strict=True)
    faults = random.Random(given.seed).choices(kinds, weights, k=given.faults)
    done, wrong = soak(faults, given.seed, given.postgres)
    usage = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    cpu = sum(each.ru_utime + each.ru_stime for each in usage)
    print(dict(Counter(faults)), dict(done), *wrong or ["Nothing is wrong."], sep="\n")
    print(f"{time.monotonic() - began:.0f} s, with {cpu:.0f} s of CPU besides PostgreSQL's")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()

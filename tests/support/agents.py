"""Suppliers and an oracle written from the wire contract alone, which misbehave on request."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import numpy as np

from pvcg.auction.market import load_market
from pvcg.lab.simulation import World
from pvcg.revenue.oracles import evaluate
from tests.support.markets import small_market

SEED = 7


class Call(NamedTuple):
    who: str
    route: str
    body: dict

    @property
    def epoch(self):
        return self.body.get("epoch", 0 if self.route == "capacity" else None)


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def handle(self):
        with contextlib.suppress(OSError, ValueError):  # the coordinator may be killed mid-call
            super().handle()

    def answer(self):
        agents, parts = self.server.agents, self.path.strip("/").split("/")
        content = self.rfile.read(int(self.headers.get("content-length", 0)))
        who = "oracle" if parts[0] == "oracle" else agents.market.names[int(parts[0])]
        call = Call(who, parts[-1], json.loads(content or "{}"))
        if self.headers["authorization"] != f"Bearer secret-{parts[0]}":
            return self.reply(401, {"detail": "wrong token"})
        agents.calls.append(call)
        if not agents.interfere(call, self):
            self.reply(200, agents.honest(call))
        return None

    do_GET = do_POST = answer

    def reply(self, status, body, **headers):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in {"content_length": len(content), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(content)
        return True

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class Agents:
    """`interfere(call, handler)` runs first; if it returns true, it has answered."""

    def __init__(self, market=None):
        self.source = market or small_market()
        self.market = load_market(self.source, seed=SEED)
        self._world = World(self.market)
        self.calls, self.awards = [], {}
        self.interfere = lambda call, handler: None
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.agents = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def registrations(self):
        return [
            {"name": name, "url": f"{self.url}/{k}", "token": f"secret-{k}"}
            for k, name in enumerate(self.market.names)
        ]

    def request(self, **changes):
        revenue = self.market.revenue.model_dump()
        return {"suppliers": self.market.names, "revenue": revenue, "seed": SEED} | changes

    def oracle(self, observes="gradients", **settings):
        address = {"url": f"{self.url}/oracle/{observes}", "token": "secret-oracle"}
        return {"kind": "http", **address, "observes": observes, **settings}

    def oracle_calls(self):
        return [call.body for call in self.calls if call.who == "oracle"]

    def _revenue(self, call):
        revenue = self.market.revenue.model_copy(update={"observes": call.route})
        answers = evaluate(revenue, call.body["suppliers"], np.array(call.body["points"]))
        return {"gradients" if call.route == "gradients" else "values": answers.tolist()}

    def honest(self, call):
        if call.who == "oracle":
            return self._revenue(call)
        supplier = self._world.suppliers[call.who]
        if call.route == "capacity":
            return supplier.stated().model_dump(exclude_defaults=True) | {"a_field_of_its_own": 1}
        if call.route == "awards":
            self.awards.setdefault((call.body["auction_id"], call.who), []).append(call.body)
            return {}
        costs = self._world.marginal_costs(supplier, call.epoch, np.array(call.body["quantities"]))
        return {"marginal_costs": costs.tolist()}

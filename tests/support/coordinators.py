"""A coordinator in this process, whose auctions a test runs by hand; and real ones."""

import ssl
from contextlib import ExitStack, suppress

import httpx
from fastapi.testclient import TestClient

from pvcg.lab.stack import Service
from pvcg.service.config import Config
from pvcg.service.resources import Resources
from pvcg.service.run import Run
from pvcg.web.app import create_app
from tests.support.tools import eventually

TOKEN = "the-operator-token"
KEY = "the-secret-key"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class _Operated:
    def call(self, method, path, body=None, status=None, **options):
        reply = self.http.request(method, f"/v1/{path}", json=body, **options)
        assert reply.status_code == status if status else reply.is_success, reply.text
        is_json = reply.content and "json" in reply.headers.get("content-type", "")
        return reply.json() if is_json else reply.text

    def get(self, path, **options):
        return self.call("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.call("POST", path, body, **options)

    def register(self, agents):
        added = [
            self.post("suppliers", entry, params={"check": False})
            for entry in agents.registrations()
        ]
        self.credentials = {party["name"]: party["credential"] for party in added}

    def settle_in_full(self, key):
        awards = self.get(f"auctions/{key}/awards")["items"]
        if not self.get(f"auctions/{key}")["settled_at"]:
            delivered = {award["name"]: award["quantity"] for award in awards}
            self.post(f"auctions/{key}/deliveries", {"deliveries": delivered})
        return self.post(f"auctions/{key}/settlement")


class LocalCoordinator(_Operated):
    def __init__(self, database, **settings):
        self.resources = Resources(Config(database=database, **{"secret_key": KEY} | settings))
        self.resources.vault.start_operator(TOKEN)
        self.app = create_app(self.resources)
        self.http = TestClient(self.app, headers=bearer(TOKEN), follow_redirects=False)

    def __enter__(self):
        self.http.__enter__()  # so that all requests share one event loop, as in a server
        return self

    def __exit__(self, *_):
        self.http.__exit__()
        self.http.close()
        self.resources.close()

    def finish(self, key):
        Run(self.resources, key).conclude()
        return self.get(f"auctions/{key}")

    def auction(self, request):
        return self.finish(self.post("auctions", request, status=202)["id"])


class RealCoordinator(_Operated):
    def __init__(self, service, url, verify):
        self.service, self.process, self.url = service, service and service.process, url
        self.http = httpx.Client(
            base_url=url, headers=bearer(TOKEN), timeout=60, verify=verify, trust_env=False
        )

    def kill(self):
        self.process.kill()
        self.process.wait()

    def wait(self, key):
        def ended():
            with suppress(httpx.TransportError):
                state = self.http.get(f"/v1/auctions/{key}").json()
                return state.get("status") in ("completed", "failed", "cancelled") and state

        return eventually(ended, 150)

    def auction(self, request):
        return self.wait(self.post("auctions", request, status=202)["id"])


class Deployment(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, *arguments, log="other", **env):
        service = Service(list(map(str, arguments)), self.folder / f"{log}.log", env)
        return self.enter_context(service)

    def coordinator(self, database=None, *flags, verify=True, port=0, **env):
        database = database or f"sqlite:///{self.folder}/pvcg.db"
        env = {"PVCG_OPERATOR_TOKEN": TOKEN, "PVCG_SECRET_KEY": KEY, "PVCG_REPLICA_ID": "a"} | env
        serve = "pvcg", "serve", "--port", port, "--database", database, *flags
        service = self.start(*serve, log="coordinator", **env)
        url = service.address()
        if "--tls-auto" in flags:
            verify = ssl.create_default_context(cafile=self.folder / "pvcg-ca.pem")
        coordinator = RealCoordinator(service, url, verify)
        self.callback(coordinator.http.close)
        return coordinator

    def dialler(self, name, *flags, cost='{"kind": "quadratic", "quadratic": 2}', **env):
        settings = "--capacity", 5, "--cost", cost, "--state", self.folder / name
        return self.start("pvcg_supplier", "join", *settings, *flags, log=name, **env)

    def supplier(self, name, *flags, port=0, cost='{"kind": "quadratic", "quadratic": 2}'):
        settings = "--port", port, "--capacity", 5, "--cost", cost, "--state", self.folder / name
        return self.start("pvcg_supplier", *settings, *flags, PVCG_SUPPLIER_TOKEN=f"{name}-token")

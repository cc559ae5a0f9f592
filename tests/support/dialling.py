"""Real agents that answer a coordinator in this process through its inbox."""

import asyncio
import re
import threading
from contextlib import contextmanager

from pvcg_shared.errors import PvcgError
from pvcg_supplier.dialling import Dialler
from pvcg_supplier.remote import _parse
from pvcg_supplier.settings import SupplierSettings
from tests.support.agents import SEED
from tests.support.coordinators import bearer


class LocalRemote:
    """Stands in for the agent's connection."""

    url = "here"

    def __init__(self, local, credential):
        self._http, self._headers, self.stop = local.http, bearer(credential), threading.Event()

    def request(self, path, body=None, wait=0):
        if self.stop.is_set():
            raise SystemExit
        method, path = "POST" if body else "GET", re.sub(r"wait=\d\d", "wait=0.2", path)
        reply = self._http.request(method, path, content=body, headers=self._headers)
        return _parse(reply.status_code, reply.content)


@contextmanager
def dialling(local, supplier, credential, folder, **changes):
    """Gives the state folder."""
    settings = {**supplier, "noise": 0.1, "seed": SEED, "state": folder / supplier["name"]}
    agent, remote = SupplierSettings(**settings | changes).agent(), LocalRemote(local, credential)

    def run():
        with asyncio.Runner() as runner:
            try:
                Dialler(agent, remote, runner).run()
            except (SystemExit, PvcgError):
                return

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield settings["state"]
    finally:
        remote.stop.set()
        thread.join()

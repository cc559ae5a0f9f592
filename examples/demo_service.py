"""Runs a market's auction with `pvcg demo --serve`, and hands over its REST API."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx


class Api:
    def __init__(self, url: str, token: str) -> None:
        self.url, self.token = url, token

    def send(self, method: str, path: str, body: Any = None) -> httpx.Response:
        headers, url = {"Authorization": f"Bearer {self.token}"}, f"{self.url}/v1/{path}"
        reply = httpx.request(method, url, json=body, headers=headers, timeout=60, trust_env=False)
        if not reply.is_success:
            raise RuntimeError(f"{method} {path}: {reply.text}")
        return reply

    def get(self, path: str) -> Any:
        return self.send("GET", path).json()

    def post(self, path: str, body: Any = None) -> Any:
        return self.send("POST", path, body).json()

    def settle(self, auction_id: str, report: Path) -> None:
        for entry in self.post(f"auctions/{auction_id}/settlement")["entries"]:
            print(f"{entry['kind']:8}{entry['party']:12}{entry['amount']:>10} {entry['currency']}")
        report.write_bytes(self.send("GET", f"auctions/{auction_id}/report").content)
        print(f"Wrote {report}")


def pvcg_command() -> Path:
    """PVCG names it, if it is not in this environment."""
    return Path(os.environ.get("PVCG") or Path(sys.executable).with_name("pvcg"))


@contextmanager
def auctioned(market: Path) -> Iterator[tuple[Api, str]]:
    """The API and the completed auction's id."""
    command = [str(pvcg_command()), "demo", str(market), "--serve"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            for line in demo.stderr or ():
                if found := re.search(r"PVCG_URL=(\S+) PVCG_OPERATOR_TOKEN=(\S+)", line):
                    api = Api(found[1], found[2])
                    yield api, api.get("auctions")["items"][0]["id"]
                    return
                if line.strip() and not line.startswith(("The dashboard", "Sign in", "or as")):
                    print(line, end="", file=sys.stderr)
            sys.exit("the auction did not complete")
        finally:
            demo.terminate()

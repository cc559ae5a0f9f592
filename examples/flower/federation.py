"""Flower's deployment runtime on loopback: a SuperLink, and SuperNodes with their own files."""

import json
import os
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from examples.federated.splits import Split
from examples.flower import sample_files
from examples.flower.daemons import Daemon, plain_environment

_HERE = Path(__file__).resolve().parent
_BIN = _HERE / ".venv" / "bin"
_LINK_CONFIG = """\
[superlink]
default = "here"

[superlink.here]
address = "{address}"
insecure = true
"""


def deal(out: Path, split: Split, terms: Mapping[str, Any]) -> None:
    """Gives the buyer and each supplier a folder, which stands for its own disk."""
    for party in ("buyer", *terms["suppliers"]):
        (out / party).mkdir(exist_ok=True)
    for name in terms["suppliers"]:
        sample_files.save(out / name / "samples.npz", split.held[name])
    sample_files.save(out / "buyer" / "validation.npz", split.validation)
    sample_files.save(out / "buyer" / "test.npz", split.test)
    (out / "buyer" / "auction.json").write_text(json.dumps(terms))


class Federation:
    """`out` has been dealt. Only the SuperLink, and so the ServerApp, gets the operator token."""

    def __init__(self, stack: ExitStack, out: Path, coordinator_url: str, token: str) -> None:
        self._stack, self._out, self._buyer = stack, out, out / "buyer"
        settings = {"PVCG_URL": coordinator_url, "PVCG_OPERATOR_TOKEN": token}
        env = _environment(self._buyer) | settings | {"BUYER_FOLDER": str(self._buyer)}
        flags = "--insecure", "--disable-runtime-dependency-installation"
        link = Daemon([_BIN / "flower-superlink", *flags], self._buyer / "superlink.log", env)
        stack.enter_context(link).wait_until_listening()
        self._address = link.address
        (self._buyer / "config.toml").write_text(_LINK_CONFIG.format(address=link.address))

    def start_node(self, name: str, log: str = "supernode.log") -> Daemon:
        folder = self._out / name
        config = folder / "node.toml"
        samples = json.dumps(str(folder / "samples.npz"), ensure_ascii=False)
        config.write_text(f'supplier = "{name}"\nsamples = {samples}\n', "utf-8")
        flags = "--insecure", "--superlink", self._address, "--node-config", str(config)
        node = Daemon([_BIN / "flower-supernode", *flags], folder / log, _environment(folder))
        return self._stack.enter_context(node)

    def start_app(self, **streams: Any) -> "subprocess.Popen[bytes]":
        """Runs the app in `app/`. The process streams the ServerApp's log, and ends with it."""
        command = [_BIN / "flwr", "run", _HERE / "app", "here", "--stream"]
        env = plain_environment() | _environment(self._buyer)
        process = self._stack.enter_context(subprocess.Popen(command, env=env, **streams))
        self._stack.callback(process.kill)
        return process


def _environment(home: Path) -> dict[str, str]:
    imports = [_HERE.parents[1], _HERE.parents[1] / "integrations" / "flower", os.environ.get("PYTHONPATH")]
    return {
        "FLWR_HOME": str(home),
        "FLWR_TELEMETRY_ENABLED": "0",
        "FLWR_DISABLE_UPDATE_CHECK": "1",
        "PATH": f"{_BIN}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(str(path) for path in imports if path),
    }

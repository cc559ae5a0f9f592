"""Flower's two runtimes, on loopback. In `out`, each party's folder stands for its own disk."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from examples.flower import credentials
from examples.flower.app import digits
from examples.flower.daemons import BIN, HOST, Daemon, plain_environment
from examples.flower.services import agent_state

APP = Path(__file__).resolve().parent / "app"
_LINK = "here"


class Federation:
    """A SuperLink. It alone, and so the ServerApp, gets the buyer's `secrets`."""

    def __init__(self, stack: ExitStack, out: Path) -> None:
        self._stack, self._out, self._buyer = stack, out, out / "buyer"
        self._buyer.mkdir(exist_ok=True)

    def start_app(
        self, config: Mapping[str, Any], app: Path = APP, **streams: Any
    ) -> "subprocess.Popen[bytes]":
        """`flwr run`. The process streams the ServerApp's log, and ends with it."""
        command = [BIN / "flwr", "run", app, _LINK, "--stream"]
        for setting in _settings(config):
            command += ["--run-config", setting]
        env = _environment(self._buyer)
        process = self._stack.enter_context(subprocess.Popen(command, env=env, **streams))
        self._stack.callback(process.kill)
        return process

    def _start_link(
        self, flags: Sequence[str | Path], env: Mapping[str, str], trust: Mapping[str, Any]
    ) -> str:
        command = [BIN / "flower-superlink", "--disable-runtime-dependency-installation", *flags]
        env = {**_environment(self._buyer), "BUYER_FOLDER": str(self._buyer), **env}
        link = self._stack.enter_context(Daemon(command, self._buyer / "superlink.log", env))
        link.wait_until_listening()
        connection = _settings({"address": link.address, **trust})
        lines = ["[superlink]", f'default="{_LINK}"', f"[superlink.{_LINK}]", *connection]
        (self._buyer / "config.toml").write_text("\n".join(lines), "utf-8")
        return link.address

    def _flwr(self, *words: str | Path) -> None:
        env = _environment(self._buyer)
        done = subprocess.run([BIN / "flwr", *words], env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"error: flwr {words[0]} failed: {done.stdout}{done.stderr}")


class Simulation(Federation):
    """The simulation runtime, in which Ray runs the nodes."""

    def __init__(self, stack: ExitStack, out: Path, secrets: Mapping[str, str], nodes: int) -> None:
        super().__init__(stack, out)
        # Ray asks the clouds' metadata services where it runs, even with its usage statistics off,
        # unless it finds this file in its home.
        (self._buyer / "ray_bootstrap_config.yaml").write_text("{}")
        ray = {
            "HOME": str(self._buyer),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this keeps it on loopback
            "RAY_TMPDIR": stack.enter_context(tempfile.TemporaryDirectory(prefix="ray-")),
        }
        self._start_link(["--insecure", "--simulation"], {**ray, **secrets}, {"insecure": True})
        self._flwr("federation", "simulation-config", "--num-supernodes", str(nodes))


class Deployment(Federation):
    """The deployment runtime, with TLS. Only a SuperNode whose key was registered gets in."""

    def __init__(self, stack: ExitStack, out: Path, secrets: Mapping[str, str]) -> None:
        super().__init__(stack, out)
        self._authority, self._keys = out / "ca.crt", self._buyer / "keys"
        self._keys.mkdir(exist_ok=True)
        certificate, key = self._buyer / "superlink.crt", self._buyer / "superlink.key"
        credentials.write_certificates(HOST, self._authority, certificate, key)
        flags: list[str | Path] = ["--enable-supernode-auth", "--ssl-ca-certfile", self._authority]
        flags += ["--ssl-certfile", certificate, "--ssl-keyfile", key]
        env = {"NODE_KEYS": str(self._keys), **secrets}
        self._address = self._start_link(flags, env, {"root-certificates": str(self._authority)})

    def enrol(self, name: str) -> None:
        """Gives a supplier its samples and a key, and has the buyer register the public half."""
        folder, public = self._out / name, self._keys / f"{name}.pub"
        folder.mkdir(exist_ok=True)
        np.savez(folder / "samples.npz", **digits.split().held[name]._asdict())
        credentials.write_node_key(folder / "node.key", public)
        self._flwr("supernode", "register", public)

    def start_node(self, name: str, limits: Mapping[str, Any], log: str = "node.log") -> Daemon:
        folder = self._out / name
        config = {
            "samples": str(folder / "samples.npz"),
            "sold": agent_state(self._out, name),
            **limits,
        }
        (folder / "node.toml").write_text("\n".join(_settings(config)), "utf-8")
        command = [BIN / "flower-supernode", "--node-config", folder / "node.toml"]
        command += ["--superlink", self._address, "--root-certificates", self._authority]
        command += ["--auth-supernode-private-key", folder / "node.key"]
        return self._stack.enter_context(Daemon(command, folder / log, _environment(folder)))


def _settings(values: Mapping[str, Any]) -> list[str]:
    """As TOML."""
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]


def _environment(home: Path) -> dict[str, str]:
    return plain_environment() | {
        "FLWR_HOME": str(home),
        "FLWR_TELEMETRY_ENABLED": "0",
        "FLWR_DISABLE_UPDATE_CHECK": "1",
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    }

"""pvcg's side of the example: a coordinator, and each supplier's agent, which reports its costs."""

import json
import secrets
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import pvcg
from examples.flower.app import digits
from examples.flower.daemons import BIN, Daemon


def start_market(
    stack: ExitStack, out: Path, names: Sequence[str]
) -> tuple[pvcg.Client, dict[str, str]]:
    """A client of a new coordinator that has these suppliers, and the variables that reach it."""
    state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvcg-")))
    for party in ("buyer", *names):
        (out / party).mkdir(exist_ok=True)
    token = secrets.token_urlsafe()
    env = {"PVCG_OPERATOR_TOKEN": token, "PVCG_SECRET_KEY": secrets.token_urlsafe()}
    command = [BIN / "pvcg", "serve", "--database", state / "pvcg.db"]
    coordinator = stack.enter_context(Daemon(command, out / "buyer" / "coordinator.log", env))
    tokens = {name: secrets.token_urlsafe() for name in names}
    agents = {name: _start_agent(stack, out, name, tokens[name]) for name in names}
    coordinator.wait_until_listening()
    client = stack.enter_context(pvcg.Client(f"http://{coordinator.address}", token))
    for name, agent in agents.items():
        agent.wait_until_listening()
        client.add_supplier(name, f"http://{agent.address}", tokens[name])
    return client, {"PVCG_URL": client.url, "PVCG_OPERATOR_TOKEN": token}


def agent_state(out: Path, name: str) -> str:
    """The folder in which a supplier's agent keeps its awards, and its node reads them."""
    return str(out / name / "state")


def _start_agent(stack: ExitStack, out: Path, name: str, token: str) -> Daemon:
    shutil.rmtree(agent_state(out, name), ignore_errors=True)  # an earlier run's market is gone
    settings = out / name / "supplier.json"
    settings.write_text(json.dumps({**digits.offer(name), "state": agent_state(out, name)}))
    command = [BIN / "pvcg-supplier", "--config", settings]
    env = {"PVCG_SUPPLIER_TOKEN": token}
    return stack.enter_context(Daemon(command, out / name / "agent.log", env))

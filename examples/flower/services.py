"""pvcg's side of the example: a coordinator, and each supplier's agent, which reports its costs."""

import json
import os
import secrets
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from examples.demo_service import Api, pvcg_command
from examples.flower.daemons import Daemon, plain_environment


def start_coordinator(stack: ExitStack, out: Path) -> Api:
    state = stack.enter_context(tempfile.TemporaryDirectory(prefix="pvcg-"))
    token = secrets.token_urlsafe()
    env = {"PVCG_OPERATOR_TOKEN": token, "PVCG_SECRET_KEY": secrets.token_urlsafe()}
    command = [pvcg_command(), "serve", "--database", os.path.join(state, "pvcg.db")]
    coordinator = stack.enter_context(Daemon(command, out / "buyer" / "coordinator.log", env))
    coordinator.wait_until_listening()
    return Api(f"http://{coordinator.address}", token)


def start_agents(
    stack: ExitStack, out: Path, api: Api, offers: Sequence[Mapping[str, Any]]
) -> None:
    """Starts an agent with each offer as its settings, and registers it."""
    tokens = {offer["name"]: secrets.token_urlsafe() for offer in offers}
    agents = {o["name"]: _start_agent(stack, out / o["name"], o, tokens[o["name"]]) for o in offers}
    for name, agent in agents.items():
        agent.wait_until_listening()
        url = f"http://{agent.address}"
        api.post("suppliers", {"name": name, "url": url, "token": tokens[name]})


def show_auction(api: Api, auction_id: str) -> None:
    env = plain_environment() | {"PVCG_URL": api.url, "PVCG_OPERATOR_TOKEN": api.token}
    subprocess.run([pvcg_command(), "auctions", "show", auction_id], env=env, check=False)


def _start_agent(stack: ExitStack, folder: Path, offer: Mapping[str, Any], token: str) -> Daemon:
    settings = folder / "supplier.json"
    settings.write_text(json.dumps({**offer, "state": "agent-state"}))
    command = [pvcg_command().with_name("pvcg-supplier"), "--config", settings]
    env = {"PVCG_SUPPLIER_TOKEN": token}
    return stack.enter_context(Daemon(command, folder / "agent.log", env))

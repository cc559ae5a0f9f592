"""The digits auction, then training on a SuperLink and a SuperNode for each supplier."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from examples.demo_service import auctioned

HERE, BIN = Path(__file__).resolve().parent, Path(sys.executable).parent


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as bound:
        return int(bound.getsockname()[1])


def start(stack: ExitStack, log: Path, env: dict[str, str], program: str, *words: str) -> int:
    """Starts a Flower daemon on a free loopback port, and ends it with its children."""
    port = free_port()
    command = [str(BIN / program), "--insecure", "--host", "127.0.0.1", "--port", str(port), *words]
    output = stack.enter_context(log.open("w"))
    daemon = subprocess.Popen(command, env=env, stdout=output, stderr=output, process_group=0)
    stack.enter_context(daemon)
    stack.callback(os.killpg, daemon.pid, signal.SIGKILL)
    while daemon.poll() is None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return port
        time.sleep(0.2)
    sys.exit(f"{program} did not start; see {log}")


def main() -> None:
    flags = argparse.ArgumentParser("examples/flower/run", description=__doc__)
    flags.add_argument("--market", type=Path, default=HERE.parent / "federated" / "market.toml")
    flags.add_argument("--out", type=Path, default=Path("flower-run"), help="for logs and report")
    given = flags.parse_args()
    (out := given.out.resolve()).mkdir(parents=True, exist_ok=True)
    env = os.environ | {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
    env |= {"PATH": f"{BIN}{os.pathsep}{env['PATH']}", "OPENBLAS_NUM_THREADS": "1"}
    env |= {"FLWR_HOME": str(out), "PYTHONPATH": str(HERE.parents[1])}
    with auctioned(given.market) as (api, auction_id), ExitStack() as stack:
        buyer = {"PVCG_URL": api.url, "PVCG_OPERATOR_TOKEN": api.token, "PVCG_AUCTION": auction_id}
        installed = "--disable-runtime-dependency-installation"
        port = start(stack, out / "superlink.log", env | buyer, "flower-superlink", installed)
        address = f"127.0.0.1:{port}"
        for name in (supplier["name"] for supplier in api.get("suppliers")["items"]):
            words = "--superlink", address, "--node-config", f'supplier="{name}"'
            own = env | {"FLWR_HOME": str(out / name)}
            start(stack, out / f"{name}.log", own, "flower-supernode", *words)
        link = f'[superlink]\ndefault = "here"\n[superlink.here]\naddress = "{address}"\n'
        (out / "config.toml").write_text(link + "insecure = true\n")
        subprocess.run([BIN / "flwr", "run", HERE / "app", "here", "--stream"], env=env, check=True)
        api.settle(auction_id, out / "report.html")


main()

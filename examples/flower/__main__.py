"""Values digits on Flower's nodes from pilots, buys them in an auction, trains, and settles."""

import argparse
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import pvcg
from examples.flower.app import digits
from examples.flower.federation import Deployment, Federation, Simulation
from examples.flower.services import start_market

NODE_LIMITS = {"pilot-size": 40, "max-trial-work": 100_000}
_INTERRUPTED = 130  # the shell's status for Ctrl-C


def read_flags() -> argparse.Namespace:
    flags = argparse.ArgumentParser(
        "examples/flower/run",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    sizes = range(2, len(digits.NAMES) + 1)
    flags.add_argument("--simulation", action="store_true", help="on Ray, with no SuperNodes")
    flags.add_argument("--suppliers", type=int, choices=sizes, default=3, help="how many")
    flags.add_argument("--trials", type=int, default=60, help="how many")
    flags.add_argument("--pilot-size", type=int, default=40, help="rows to ask of each node")
    flags.add_argument("--out", type=Path, default=Path("flower-run"), help="for logs and report")
    given = flags.parse_args()
    try:
        given.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        flags.error(f"--out: {error.strerror}: {given.out}")
    return given


def deploy(
    stack: ExitStack, out: Path, secrets: Mapping[str, str], names: Sequence[str]
) -> Federation:
    deployment = Deployment(stack, out, secrets)
    for name in names:
        deployment.enrol(name)
        deployment.start_node(name, NODE_LIMITS).wait_until_listening()
    return deployment


def is_settled(client: pvcg.Client) -> bool:
    """`flwr run` ends alike whether or not the ServerApp got this far."""
    return bool(client.ledger())


def main() -> None:
    given = read_flags()
    out, names = given.out.resolve(), digits.NAMES[: given.suppliers]
    print(f"Starting a coordinator, a SuperLink and {len(names)} suppliers", file=sys.stderr)
    with ExitStack() as stack:
        client, secrets = start_market(stack, out, names)
        if given.simulation:
            federation: Federation = Simulation(stack, out, secrets, len(names))
        else:
            federation = deploy(stack, out, secrets, names)
        config = {"suppliers": len(names), "trials": given.trials, "pilot-size": given.pilot_size}
        federation.start_app(config).wait()
        if not is_settled(client):
            sys.exit("error: nothing was settled; the ServerApp's log above says why")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # so that the daemons are ended too
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)

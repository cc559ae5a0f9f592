"""The digits auction with every training, trial or awarded, on the suppliers' own SuperNodes."""

import argparse
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from examples.demo_service import Api
from examples.federated import options
from examples.federated.market import TRIALS, load_split, market
from examples.flower import services
from examples.flower.federation import Federation, deal

_INTERRUPTED = 130  # the shell's status for Ctrl-C


def read_flags() -> argparse.Namespace:
    flags = argparse.ArgumentParser("examples/flower/run", description=__doc__)
    options.add_split(flags)
    flags.add_argument("--trials", type=int, default=TRIALS, help=f"at most (default {TRIALS})")
    flags.add_argument("--only", nargs="+", metavar="NAME", help="leave out the other suppliers")
    flags.add_argument("--out", type=Path, default=Path("flower-run"), help="for logs and report")
    given = flags.parse_args()
    names = list(load_split(given.split).held)
    if unknown := sorted(set(given.only or ()) - set(names)):
        flags.error(f"--only: {unknown[0]!r} is not one of {', '.join(names)}")
    given.only = [name for name in names if name in (given.only or names)]
    try:
        given.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        flags.error(f"--out: {error.strerror}: {given.out}")
    return given


def divide_market(given: argparse.Namespace) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The buyer's terms, which have no costs, and the settings of each supplier's agent."""
    whole = market(given.split)
    terms = {
        "suppliers": given.only,
        "seed": whole["seed"],
        "quantity_step": whole["quantity_step"],
        "max_revenue_queries": given.trials,
        "revenue": {"observes": whole["revenue"]["observes"]},
    }
    noise = {"noise": whole["noise"], "seed": whole["seed"]}
    return terms, [offer | noise for offer in whole["suppliers"] if offer["name"] in given.only]


def trained_auction(api: Api) -> str:
    """The auction's id. `flwr run` ends alike whether or not the ServerApp got this far."""
    for auction in api.get("auctions")["items"]:
        if auction["status"] == "completed":
            awards = api.get(f"auctions/{auction['id']}/awards")["items"]
            if all(award["delivered"] is not None for award in awards if award["quantity"]):
                return str(auction["id"])
    sys.exit("error: the ServerApp did not finish; its log above says why")


def main() -> None:
    given = read_flags()
    out = given.out.resolve()
    terms, offers = divide_market(given)
    deal(out, load_split(given.split), terms)
    print(f"Starting a coordinator, a SuperLink and {len(offers)} suppliers", file=sys.stderr)
    with ExitStack() as stack:
        api = services.start_coordinator(stack, out)
        services.start_agents(stack, out, api, offers)
        federation = Federation(stack, out, api.url, api.token)
        for name in given.only:
            federation.start_node(name).wait_until_listening()
        federation.start_app().wait()
        auction_id = trained_auction(api)
        services.show_auction(api, auction_id)
        transcript = api.send("GET", f"auctions/{auction_id}/transcript")
        (out / "transcript.json").write_bytes(transcript.content)
        api.settle(auction_id, out / "report.html")


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # so that the daemons are ended too
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)

"""The example on Flower's real runtime, with two suppliers and few trials, so that it is quick."""

import argparse
from contextlib import ExitStack

import numpy as np
from filelock import FileLock

from examples.federated.market import load_split, trial
from examples.flower import services
from examples.flower.__main__ import divide_market, trained_auction
from examples.flower.federation import Federation, deal
from tests.support.tools import BIN, ROOT, eventually, run

NAMES = ["client2", "client9"]


def test_trials_and_awards_are_trained_on_the_nodes_though_one_restarts(tmp_path, tmp_path_factory):
    with FileLock(tmp_path_factory.getbasetemp().parent / "flower.lock"):
        run(ROOT / "examples/flower/run", "--install-only", env={"PVCG": str(BIN / "pvcg")})
    terms, offers = divide_market(argparse.Namespace(split=0, only=NAMES, trials=16))
    deal(tmp_path, load_split(0), terms)
    with ExitStack() as stack:
        api = services.start_coordinator(stack, tmp_path)
        services.start_agents(stack, tmp_path, api, offers)
        federation = Federation(stack, tmp_path, api.url, api.token)
        nodes = [federation.start_node(name) for name in NAMES]
        log = stack.enter_context((tmp_path / "app.log").open("w"))
        app = federation.start_app(stdout=log, stderr=log)
        eventually(lambda: "Ran 8 trials" in (tmp_path / "app.log").read_text(), 300)
        nodes[0].kill()
        federation.start_node(NAMES[0], "restarted.log")
        app.wait(400)
        auction = f"auctions/{trained_auction(api)}"
        awards, transcript = api.get(f"{auction}/awards")["items"], api.get(f"{auction}/transcript")

    assert "carries on for 'client2'" in (tmp_path / "app.log").read_text()
    assert all(award["delivered"] == award["quantity"] > 0 for award in awards)
    assert (transcript["result"]["trials"], transcript["result"]["trials_failed"]) == (16, 0)
    for epoch in transcript["epochs"]:
        for point, parts in zip(epoch["points"], epoch["revenue"], strict=True):
            assert np.allclose(parts, trial(0, point, NAMES))

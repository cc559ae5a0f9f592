"""The calls that need no pvcg in the app's environment."""

from contextlib import ExitStack

import httpx
import numpy as np
import pytest
from flwr.app import ArrayRecord
from pvcg_flower import AuctionError, AwardedFedAvg, FedAvgTrials, Oracle, SupplierGrid, run_auction

from examples.flower.services import start_market


class Faltering(httpx.HTTPTransport):
    """Passes every request on, but loses the first reply of each route to a 503."""

    def __init__(self):
        super().__init__()
        self.faltered = set()

    def handle_request(self, request):
        reply = super().handle_request(request)
        if (route := (request.method, request.url.path)) in self.faltered:
            return reply
        self.faltered.add(route)
        reply.close()
        return httpx.Response(503)


def test_an_auction_learns_on_the_nodes_and_is_delivered_through_503s(grid, tmp_path):
    names, initial = ["client0", "client1"], ArrayRecord([np.zeros(1)])
    nodes = [grid.add({"supplier": name}) for name in names]
    for node in nodes:
        node.choose = lambda message, held: range(message.content["config"]["num-samples"])

    def score(arrays):
        return 100 * np.sqrt(arrays.to_numpy_ndarrays()[0].sum())

    with ExitStack() as stack:
        client, secrets = start_market(stack, tmp_path, names)
        headers = {"Authorization": f"Bearer {secrets['PVCG_OPERATOR_TOKEN']}"}
        transport, suppliers = Faltering(), SupplierGrid(grid)
        coordinator = httpx.Client(base_url=client.url, headers=headers, transport=transport)
        stack.enter_context(coordinator)
        with Oracle(FedAvgTrials(suppliers, initial, score, num_rounds=1)) as oracle:
            terms = {"suppliers": names, "quantity_step": 1, "max_revenue_queries": 16}
            auction_id = run_auction(coordinator, terms | {"revenue": oracle.revenue("values")})
        strategy = AwardedFedAvg(coordinator, auction_id)
        strategy.start(suppliers, initial, num_rounds=1)
        strategy.report_deliveries()
        [auction] = (client.auction(each.id) for each in client.auctions())
        result, awards = auction.wait(), [award for award in auction.awards() if award.quantity]

    assert len(transport.faltered) == 3
    assert (result.trials, result.trials_failed) == (16, 0)
    assert awards
    assert all(award.delivered == award.quantity for award in awards)


@pytest.mark.parametrize(("status", "wait"), [(401, ""), (503, "3600")])
def test_a_refusal_or_a_long_outage_ends_the_run_at_once(status, wait):
    asked = []

    def refuse(request):
        asked.append(request)
        return httpx.Response(status, headers={"Retry-After": wait}, text="the cause")

    coordinator = httpx.Client(base_url="http://127.0.0.1", transport=httpx.MockTransport(refuse))
    with pytest.raises(AuctionError, match=f"HTTP {status} the cause"):
        run_auction(coordinator, {})
    assert len(asked) == 1

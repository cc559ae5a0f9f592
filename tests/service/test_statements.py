"""What suppliers read of an auction."""

from pvcg.storage.epochs import EpochStore
from tests.support.coordinators import bearer


def test_statements_share_one_reading_of_the_auction_and_each_shows_its_own_part(
    local, agents, monkeypatch
):
    key = local.auction(agents.request(max_reports=20))["id"]
    curves, read, readings = local.get(f"auctions/{key}/curves"), EpochStore.answered, []
    monkeypatch.setattr(EpochStore, "answered", lambda *a, **k: readings.append(a) or read(*a, **k))
    for name, curve in zip(curves["suppliers"], curves["marginal_costs"], strict=True):
        statement = local.get(f"statements/{key}", headers=bearer(local.credentials[name]))
        assert statement["supplier"]["fitted_curve"] == curve
    assert len(readings) == 1

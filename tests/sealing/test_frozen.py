"""What version 1 of each format stored still opens, and gives the same bytes."""

import json

import pvcg
from pvcg_supplier import SealedRows
from tests.support.tools import ROOT

FROZEN = ROOT / "tests/frozen/sealed-1"


def test_the_supplier_opens_an_old_request_as_it_did_then():
    sealed = SealedRows.load(FROZEN / "rows.sealed")
    assert (sealed.count, sealed.dropped) == (20, 1)
    parcel = sealed.open((FROZEN / "second.request").read_text("utf-8"))
    assert parcel == (FROZEN / "second.parcel").read_bytes()


def test_the_buyer_goes_on_where_it_stopped():
    sampler = pvcg.Sampler.load(FROZEN / "sampler.json")
    request = (FROZEN / "second.request").read_text("utf-8")
    assert json.loads(sampler.ask("a", 4)) == json.loads(request)
    parcels = [(FROZEN / f"{which}.parcel").read_bytes() for which in ("first", "second")]
    assert sampler.accept("a", parcels[1]).count == 4 and sampler.stocks["a"].remaining == 11

    rows = sampler.reread("a", *parcels).rows
    ids = rows["ids"].tolist()
    assert ids[5:] == json.loads(request)["positions"] and len(set(ids)) == 9
    assert rows["values"] == [{"id": (k, b"\xff"), "half": k / 2} for k in ids]
    assert rows["sparse"].toarray().tolist() == [[0, k] for k in ids]
    assert rows["frame"].to_dict("records") == [{"text": f"é{k}", "odd": k % 2} for k in ids]
    assert rows["csv"] == [{"id": str(k), "label": "cat"} for k in ids]

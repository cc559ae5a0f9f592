"""What an operator could change in a transcript, with its own key in hand, and who then notices."""

import json
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from pvcg.auction.signatures import commit
from pvcg.auction.transcript import digest_of, verify
from pvcg.service.signer import current_key
from pvcg.storage import tables
from pvcg_shared.errors import MismatchError
from pvcg_shared.signing import Receipt, TranscriptSeal, read_signed
from pvcg_supplier import checking, read_awards
from pvcg_supplier.records import Records
from tests.support.dialling import LocalRemote, dialling
from tests.support.tools import eventually


@pytest.fixture
def signed(local, agents, tmp_path):
    """s7 is a real agent. The others are written from the three routes, and sign nothing."""
    local.call("DELETE", "suppliers/s7")
    credential = local.post("suppliers", {"name": "s7"})["credential"]
    with dialling(local, agents.source["suppliers"][3], credential, tmp_path) as state:
        key = local.auction(agents.request(max_reports=20, currency="eur", unit="t"))["id"]
        local.post("credentials/signing-key")
        local.settle_in_full(key)
        eventually(lambda: "owed" in read_awards(state)[0])
    records, remote = Records(state), LocalRemote(local, credential)
    return SimpleNamespace(
        key=key,
        records=records,
        document=local.get(f"auctions/{key}/transcript"),
        problems=lambda: checking.check(records, remote)[0].problems,
    )


def test_an_honest_auction_passes_every_check_across_a_rotation(local, signed):
    verdict = verify(signed.document, receipts=[signed.records.receipts()])
    assert (verdict.unsigned, verdict.confirmed_by) == (["s4", "s5", "s6"], ["s7"])
    newest, first = (key["kid"] for key in local.http.get("/.well-known/jwks.json").json()["keys"])
    assert verdict.signers == [first] != [newest] and signed.problems() == []
    [award] = signed.records.awards()
    receipt = read_signed(award["receipt"], Receipt)[0]
    assert (receipt.currency, receipt.unit, receipt.transcript_digest) == (
        "EUR",
        "t",
        verdict.digest,
    )
    assert award["owed"] == f"{award['payment']:.2f}"


def test_nothing_that_the_operator_signs_anew_gets_past_a_supplier(local, signed):
    def report(document):
        document["epochs"][1]["marginal_costs"]["s7"][0] *= 1 + 1e-12

    def stripped(document):
        report(document)
        del document["epochs"][1]["signatures"]["s7"]

    def terms(document):
        document["terms"]["shortfall"] = "damages"

    def suppliers(document):
        document["terms"]["suppliers"].append("ghost")
        document["epochs"][0]["excluded"]["ghost"] = "absent"

    def payment(document):
        document["result"]["suppliers"][0]["payment"] += 1

    key = current_key(local.resources)
    for change in (report, stripped, terms, suppliers, payment):
        forged = json.loads(json.dumps(signed.document))
        change(forged)
        if change in (terms, suppliers):
            forged["commitment"] = commit(signed.key, forged["terms"], key).model_dump()
            for epoch in forged["epochs"]:
                epoch["signatures"] = {}
        forged["digest"] = digest_of(forged)
        forged["signature"] = key.sign(
            TranscriptSeal(auction_id=signed.key, transcript_digest=forged["digest"])
        )
        if change in (
            stripped,
            terms,
        ):  # the transcript alone holds together, and says who is unsigned
            assert "s7" in verify(forged).unsigned
        with pytest.raises(MismatchError):
            verify(forged, receipts=[signed.records.receipts()])


def test_check_notices_a_changed_statement(local, signed):
    stored = local.resources.epochs.get(signed.key, 1).record
    changed = json.loads(stored)
    changed["marginal_costs"]["s7"][0] += 1
    with local.resources.database.write() as connection:
        connection.execute(
            tables.epochs.update().filter_by(number=1).values(record=json.dumps(changed))
        )
        connection.execute(tables.awards.update().values(payment=sa.literal_column("payment") - 1))
    assert [problem.split()[3] for problem in signed.problems()] == ["for", "another"]


def test_a_bad_signature_counts_as_none(local, agents):
    def signing_badly(call, handler):
        extra = {"public_key": "A" * 43, "signature": "a.b.c" if call.who == "s4" else 7}
        return handler.reply(200, agents.honest(call) | extra)

    agents.interfere = signing_badly
    key = local.auction(agents.request(max_reports=20))["id"]
    assert len(verify(local.get(f"auctions/{key}/transcript")).unsigned) == 4

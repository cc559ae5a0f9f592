"""What an operator could change in a transcript, with its own key in hand, and who then notices."""

import json
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from pvcg.auction.signatures import check_held, commit
from pvcg.auction.transcript import Transcript, digest_of, verify
from pvcg.service.signer import current_key
from pvcg.storage import tables
from pvcg.storage.awards import AwardStore
from pvcg_shared.errors import MismatchError
from pvcg_shared.signing import Receipt, TranscriptSeal, read_signed
from pvcg_supplier import checking, read_awards
from pvcg_supplier.records import Records
from tests.support.dialling import LocalRemote, dialling
from tests.support.tools import eventually, run


@pytest.fixture
def signed(local, agents, tmp_path, request):
    """s7 is a real agent. The others are written from the three routes, and sign nothing."""
    terms = getattr(request, "param", {})
    local.call("DELETE", "suppliers/s7")
    credential = local.post("suppliers", {"name": "s7"})["credential"]
    with dialling(local, agents.source["suppliers"][3], credential, tmp_path) as state:
        key = local.auction(agents.request(max_reports=20, currency="eur", unit="t", **terms))["id"]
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


with_a_fee = pytest.mark.parametrize("signed", [{"fees": {"s7": 12.5}}], indirect=True)


@with_a_fee
def test_a_fee_is_signed_kept_and_checked(signed):
    [award] = signed.records.awards()
    assert award["fee"] == read_signed(award["receipt"], Receipt)[0].fee == 12.5
    assert award["owed"] == f"{award['payment'] + 12.5:.2f}" and signed.problems() == []
    assert verify(signed.document, receipts=[signed.records.receipts()]).confirmed_by == ["s7"]
    assert (
        "fee 12.50 EUR" in run("pvcg-supplier", "awards", "--state", signed.records.folder).stdout
    )


@with_a_fee
def test_a_fee_that_is_taken_back_is_noticed(local, signed, monkeypatch):
    transcript, held = Transcript(**signed.document), signed.records.receipts()
    transcript.result.suppliers[3].fee = 0
    shown = transcript.commitment.signed, transcript.epochs, transcript.result, transcript.digest
    with pytest.raises(MismatchError, match="the fee of 's7'"):
        check_held(held.auctions[0], held.public_key, *shown)
    with local.resources.database.write() as connection:
        terms = json.dumps(signed.document["terms"] | {"fees": {}})
        connection.execute(tables.auctions.update().values(terms=terms))
    kept = [row for row in local.resources.awards.ledger(signed.key, "s7") if row.kind != "fee"]
    monkeypatch.setattr(AwardStore, "ledger", lambda *_: kept)
    assert signed.problems() == [
        "the statement has another fee than the receipt",
        "the ledger has a fee of 0, and the receipt one of 12.50",
    ]


def test_a_bad_signature_counts_as_none(local, agents):
    def signing_badly(call, handler):
        extra = {"public_key": "A" * 43, "signature": "a.b.c" if call.who == "s4" else 7}
        return handler.reply(200, agents.honest(call) | extra)

    agents.interfere = signing_badly
    key = local.auction(agents.request(max_reports=20))["id"]
    assert len(verify(local.get(f"auctions/{key}/transcript")).unsigned) == 4

"""An agent's files, after a crash or an editor has been at them."""

import json
import shutil
from types import SimpleNamespace

import pytest

from pvcg_shared.errors import ConflictError, PeerError
from pvcg_shared.signing import SettlementNotice, SigningKey
from pvcg_shared.wire import Award
from pvcg_supplier import read_awards, records
from pvcg_supplier.checking import check
from pvcg_supplier.membership import stored_membership
from pvcg_supplier.records import Records
from tests.support.tools import ROOT

FIRST, SECOND = (
    f'{{"auction_id":"{key}","quantity":2,"payment":17.25,"received_at":"2026-01-05T10:00:00"}}'
    for key in "ab"
)


def awarded(folder, text):
    (folder / "awards.jsonl").write_bytes(text.encode())
    return [award["auction_id"] for award in Records(folder).awards()]


def test_a_file_that_notepad_saved_is_read_whole(tmp_path, caplog):
    assert awarded(tmp_path, f"\ufeff{FIRST}\r\n\r\n{SECOND}") == ["a", "b"]
    assert not caplog.records


def test_a_line_that_a_crash_cut_short_is_passed_over_quietly(tmp_path, caplog):
    for length in range(1, len(FIRST)):
        assert awarded(tmp_path, f"{FIRST[:length]}\n{SECOND}\n") == ["b"]
    assert not caplog.records


@pytest.mark.parametrize("damaged", [f"[{FIRST}]", f"{FIRST[:-1]},}}", "\0\0\0", "17.25"])
def test_a_damaged_line_is_named_but_not_quoted(tmp_path, caplog, damaged):
    assert awarded(tmp_path, f"{SECOND}\n{damaged}\n") == ["b"]
    assert "line 2 of" in caplog.text and "17.25" not in caplog.text


@pytest.mark.parametrize("edit", ['"payment":"17.25"', '"payment":null', '"paid":17.25'])
def test_an_edited_line_is_named_with_its_field(tmp_path, caplog, edit):
    edited = FIRST.replace('"payment":17.25', edit)
    assert awarded(tmp_path, f"{edited}\n{SECOND}\n") == ["b"]
    assert "line 1 of" in caplog.text and "no valid payment" in caplog.text
    assert "17.25" not in caplog.text


def test_a_state_folder_with_keys_and_receipts_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/agent-state-2", tmp_path, dirs_exist_ok=True)
    [award] = read_awards(tmp_path)
    assert (award["currency"], award["unit"], award["delivered"]) == ("EUR", "t", 0.5)
    [finding] = check(Records(tmp_path), None)
    assert not finding.problems and stored_membership(tmp_path).credential
    assert Records(tmp_path).receipts().auctions[0].signed_epochs


def test_a_state_folder_with_a_fee_and_a_correction_opens_whole(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/agent-state-3", tmp_path, dirs_exist_ok=True)
    [award] = read_awards(tmp_path)
    settled = json.loads((ROOT / "tests/frozen/schema-4-sqlite.json").read_text())["replies"]
    stated = settled[f"auctions/{award['auction_id']}/awards"]["items"][-1]
    assert (award["fee"], award["delivered"], award["owed"]) == (6, 3, stated["owed"])
    [finding] = check(Records(tmp_path), None)
    assert not finding.problems and Records(tmp_path).receipts().auctions[0].signed_epochs


def test_a_new_award_reads_no_earlier_one_again(tmp_path, monkeypatch):
    awarded(tmp_path, f"{FIRST}\n{SECOND}\n")
    parsed, parse, key, kept = [], records.from_json, SigningKey(), Records(tmp_path)
    monkeypatch.setattr(records, "from_json", lambda *a, **k: parsed.append(a) or parse(*a, **k))
    for name in "cdefcdef":
        owed = {"supplier": "s", "delivered": 1, "owed": "2.00", "currency": "EUR", "sequence": 1}
        notice = key.sign(SettlementNotice(auction_id=name, **owed))
        kept.add_award(Award(auction_id=name, quantity=1, payment=2, settlement=notice))
    assert len(parsed) == 2
    lines = [len((tmp_path / f"{n}.jsonl").read_bytes().split()) for n in ("awards", "settlements")]
    assert lines == [6, 4]


def test_a_running_agent_follows_changes_to_its_awards(tmp_path):
    kept, award = Records(tmp_path), Award(auction_id="a", quantity=1, payment=2)
    kept.add_award(award)
    (tmp_path / "awards.jsonl").unlink()
    kept.add_award(award)
    assert len(kept.awards()) == 1
    Records(tmp_path).add_award(Award(auction_id="b", quantity=1, payment=2))
    with pytest.raises(ConflictError):
        kept.add_award(Award(auction_id="b", quantity=1, payment=3))


@pytest.mark.parametrize("reply", [None, {"status": "ok"}, {"keys": [{}]}])
def test_checking_against_another_service_says_so(tmp_path, reply):
    other = SimpleNamespace(url="http://localhost", request=lambda _: reply)
    with pytest.raises(PeerError, match="is not a pvcg coordinator"):
        check(Records(tmp_path), other)

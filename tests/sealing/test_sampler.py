"""A cheat is paid for none of its rows, and an honest supplier is never refused."""

import json
import pickle
from collections import Counter
from hashlib import sha256

import numpy as np
import pytest
from scipy import stats

import pvcg
from pvcg_shared.sealing import messages
from pvcg_shared.sealing.messages import Commitment, Parcel
from pvcg_supplier import SealedRows, seal
from tests.support.sealing import sealed_as_given

ROWS = np.arange(300)


def positions(request):
    return json.loads(request)["positions"]


def naming(request, others):
    return json.dumps(json.loads(request) | {"positions": others})


def begun(rows=ROWS, count=40):
    sealed = seal(rows)
    sampler = pvcg.Sampler({"a": sealed.commitment})
    return sealed, sampler, sampler.ask("a", count)


@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 63, 64, 65, 513, 2049])
def test_an_honest_supplier_hands_over_every_row_once(size):
    sealed, rng, had = seal(np.arange(size)), np.random.default_rng(size), []
    sampler = pvcg.Sampler({"a": sealed.commitment})
    while remaining := sampler.stocks["a"].remaining:
        request = sampler.ask("a", count := rng.integers(remaining) + 1)
        accepted = sampler.accept("a", sealed.open(request))
        assert (accepted.count, accepted.repeats) == (count, 0)
        assert accepted.rows.tolist() == positions(request)
        had += positions(request)
    assert sorted(had) == list(range(size))
    with pytest.raises(pvcg.InputError, match="0 sealed rows left"):
        sampler.ask("a", 1)


def test_every_order_of_rows_is_as_likely_as_any_other():
    sealed, orders = seal(np.arange(4)), Counter()
    for _ in range(1200):
        sampler = pvcg.Sampler({"a": sealed.commitment})
        first = sampler.accept("a", sealed.open(sampler.ask("a", 2))).rows
        orders[(*first, *positions(sampler.ask("a", 1)))] += 1
    assert len(orders) == 24 and stats.chisquare(list(orders.values())).pvalue > 1e-7


def changed(parcel, **fields):
    return Parcel.read(parcel)._replace(**fields).encode()


def its_best_rows(sealed, request):
    return sealed.open(naming(request, list(range(40))))


def its_best_rows_under_the_names_asked_for(sealed, request):
    return changed(its_best_rows(sealed, request), positions=positions(request))


def one_row_swapped(sealed, request):
    rows = Parcel.read(parcel := sealed.open(request)).rows
    return changed(parcel, rows=[np.int64(-1).tobytes(), *rows[1:]])


def one_row_withheld(sealed, request):
    return sealed.open(naming(request, positions(request)[1:]))


def one_row_repeated(sealed, request):
    honest = Parcel.read(parcel := sealed.open(request))
    return changed(parcel, rows=honest.rows[:1] * 40, salts=honest.salts[:16] * 40)


def sealed_anew(sealed, request):
    other = seal(ROWS + 1000)
    parcel = other.open(request.replace(sealed.commitment, other.commitment))
    return changed(parcel, commitment=sealed.commitment)


def another_form(sealed, request):
    return sealed.open(request).replace(b"<i8", b"<f8")


def a_pickle(sealed, request):
    return pickle.dumps(ROWS[positions(request)])


CHEATS = [
    its_best_rows,
    its_best_rows_under_the_names_asked_for,
    one_row_swapped,
    one_row_withheld,
    one_row_repeated,
    sealed_anew,
    another_form,
    a_pickle,
]


@pytest.mark.parametrize("cheat", CHEATS)
def test_a_cheat_is_refused_whole_and_an_auditor_sees_why(cheat):
    sealed, sampler, request = begun()
    with pytest.raises(pvcg.RefusedError) as by_buyer:
        sampler.accept("a", parcel := cheat(sealed, request))
    with pytest.raises(pvcg.RefusedError) as by_auditor:
        pvcg.check_parcel(request, parcel)
    assert str(by_buyer.value) == str(by_auditor.value)

    assert sampler.ask("a", 40) == request
    assert sampler.accept("a", sealed.open(request)).count == 40
    assert pvcg.check_parcel(request, sealed.open(request)).rows.tolist() == positions(request)


def test_no_change_to_a_parcel_passes():
    sealed, sampler, request = begun(ROWS[:20], 3)
    parcel = sealed.open(request)
    for at in range(len(parcel)):
        flipped = parcel[:at] + bytes([parcel[at] ^ 1]) + parcel[at + 1 :]
        for damaged in (flipped, parcel[:at], parcel + parcel[at:]):
            with pytest.raises(pvcg.RefusedError):
                sampler.accept("a", damaged)
    for proof in (b"", Parcel.read(parcel).proof + bytes(32)):
        with pytest.raises(pvcg.RefusedError):
            sampler.accept("a", changed(parcel, proof=proof))


def test_a_pilot_cannot_be_sent_again_as_a_delivery():
    sealed, sampler, request = begun()
    sampler.accept("a", pilot := sealed.open(request))
    with pytest.raises(pvcg.ConflictError):
        sampler.accept("a", pilot)
    sampler.ask("a", 40)
    with pytest.raises(pvcg.RefusedError):
        sampler.accept("a", pilot)


def test_five_rows_sealed_many_times_count_once(tmp_path):
    sealed = sealed_as_given({"kind": "list", "cells": "text"}, [b"%d" % (k % 5) for k in ROWS])
    sampler = pvcg.Sampler({"a": sealed.commitment})
    pilot = sampler.accept("a", sealed.open(sampler.ask("a", 250)))
    assert (sorted(pilot.rows), pilot.count, pilot.repeats) == (list("01234"), 5, 245)
    sampler = pvcg.Sampler.load(sampler.save(tmp_path / "sampler.json"))
    delivery = sampler.accept("a", sealed.open(sampler.ask("a", 50)))
    assert (delivery.rows, delivery.count, delivery.repeats) == ([], 0, 50)


JSON = {"kind": "list", "cells": "json"}
SPARSE = {"kind": "sparse", "dtype": "|u1", "width": 3, "is_matrix": False}


@pytest.mark.parametrize(
    ("form", "row"),
    [
        (JSON, b"[1, 2]"),  # a second spelling of [1,2]
        (JSON, b"[" * 100_000),
        (JSON, b'{"pickle":"gAR9lC4="}'),
        (JSON, b'{"array":["|O",[1],{"bytes":"AAAAAAAAAAA="}]}'),
        (JSON | {"shape": [2]}, b"[1]"),
        ({"kind": "list", "cells": "text"}, b"\xff"),
        ({"kind": "array", "dtype": "|O", "shape": []}, bytes(8)),
        ({"kind": "array", "dtype": "<f8", "shape": [2**40]}, bytes(8)),
        ({"kind": "array", "dtype": "<f8", "shape": []}, bytes(9)),
        ({"kind": "array", "dtype": "|b1", "shape": []}, b"\2"),
        ({"kind": "array", "dtype": "<U1", "shape": []}, b"\xff" * 4),
        (SPARSE, np.int64(3).tobytes() + b"\1"),
        (SPARSE, np.int64(1).tobytes() + b"\0"),
        ({"kind": "table", "header": ["a", "b"], "width": 2}, b'["1"]'),
        ({"kind": "series", "name": "0", "values": JSON, "zone": "../zone"}, b"1"),
        ({"kind": "tuple", "parts": [JSON, JSON]}, b"\xff\xff\xff\xff1"),
        ({"kind": "frame", "parts": [JSON]}, b"1"),
        ({"kind": "code"}, b"1"),
    ],
    ids=lambda each: each["kind"] if isinstance(each, dict) else "",
)
def test_a_sealed_row_that_does_not_fit_its_form_is_refused(form, row):
    sealed = sealed_as_given(form, [row])
    sampler = pvcg.Sampler({"a": sealed.commitment})
    with pytest.raises(pvcg.RefusedError, match="form"):
        sampler.accept("a", sealed.open(sampler.ask("a", 1)))


def test_both_sides_keep_to_the_size_limit(monkeypatch):
    sealed, sampler, request = begun()
    parcel = sealed.open(request)
    monkeypatch.setattr(messages, "MAX_PARCEL_BYTES", len(parcel) - 1)
    with pytest.raises(pvcg.RefusedError, match="larger"):
        sampler.accept("a", parcel)
    with pytest.raises(pvcg.InputError, match="smaller requests"):
        sealed.open(request)
    assert sampler.accept("a", sealed.open(sampler.ask("a", 5))).count == 5


def test_an_unanswered_request_is_not_drawn_again(tmp_path):
    sealed, sampler, request = begun()
    sampler = pvcg.Sampler.load(sampler.save(tmp_path / "sampler.json"))
    assert sampler.ask("a", 40.0) == request
    assert positions(sampler.ask("a", 60))[:40] == positions(request)
    sampler.accept("a", sealed.open(sampler.ask("a", 10)))
    assert positions(sampler.ask("a", 30)) == positions(request)[10:]


def test_a_larger_pilot_begins_with_the_smaller():
    sealed, sampler, request = begun()
    first = sampler.accept("a", one := sealed.open(request))
    two = sealed.open(sampler.ask("a", 20))
    with pytest.raises(pvcg.RefusedError):
        sampler.reread("a", one, two)
    second = sampler.accept("a", two)
    assert sampler.reread("a", one, two).rows.tolist() == [*first.rows, *second.rows]


def test_a_supplier_has_one_commitment():
    sealed, sampler, request = begun()
    sampler.add("a", f" {sealed.commitment[:50]}\r\n{sealed.commitment[50:]}\n")
    assert sampler.ask("a", 40) == request
    for name, commitment in (("a", seal(ROWS).commitment), ("b", sealed.commitment)):
        with pytest.raises(pvcg.ConflictError):
            sampler.add(name, commitment)


def test_a_slip_is_not_blamed_on_the_supplier():
    sealed, sampler, request = begun()
    for commitment in (sealed.commitment[:-1], sealed.commitment.replace("-300-", "-301-"), sealed):
        with pytest.raises(pvcg.InputError, match=r"'a'.*commitment"):
            pvcg.Sampler({"a": commitment})
    slips = [
        lambda: sampler.ask("A", 1),
        *(lambda count=count: sampler.ask("a", count) for count in (0, 1.5, "2", np.inf, 301)),
        lambda: sampler.accept("a", "a.parcel"),
        lambda: seal(ROWS).open(request),
        lambda: sealed.open(request[:-9]),
        lambda: sealed.open(naming(request, [300])),
        lambda: sealed.open(request, at_most=39),
    ]
    for slip in slips:
        with pytest.raises(pvcg.InputError) as raised:
            slip()
        assert not isinstance(raised.value, pvcg.RefusedError)


def test_a_commitment_to_a_billion_rows_costs_the_buyer_nothing():
    sampler = pvcg.Sampler({"a": str(Commitment(10**9, "0" * 64))})
    assert max(positions(sampler.ask("a", 100))) > 10**8


def test_the_commitment_is_what_the_manual_says():
    sealed, _, request = begun(np.arange(10, dtype="u1"), 10)
    parcel = Parcel.read(sealed.open(naming(request, list(range(10)))))
    salts = [parcel.salts[16 * k : 16 * k + 16] for k in range(10)]
    leaves = [sha256(b"\0" + salts[k] + bytes([k])).digest() for k in range(10)]
    nodes = [sha256(b"\1" + b"".join(family)).digest() for family in (leaves[:8], leaves[8:])]
    root = sha256(b"\1" + b"".join(nodes)).digest()
    digest = sha256(b"\2" + root + b"\12" + bytes(7) + parcel.form).hexdigest()
    assert sealed.commitment.startswith(f"pvcg-seal1-10-{digest}-") and len(set(salts)) == 10


def test_a_damaged_file_is_named(tmp_path):
    sealed, sampler, _ = begun()
    rows, draws = sealed.save(tmp_path / "rows"), sampler.save(tmp_path / "sampler.json")
    assert rows.stat().st_mode & 0o077 == 0
    content, document = rows.read_bytes(), json.loads(draws.read_text())
    for damaged in (content[:-1] + b"\1", content[:-1], content.replace(b" 1\n", b" 2\n", 1), b""):
        rows.write_bytes(damaged)
        with pytest.raises(pvcg.InputError, match="rows"):
            SealedRows.load(rows)
    requeued = {"a": document["suppliers"]["a"] | {"queue": []}}
    for damaged in (document | {"pvcg_sampler": 2}, document | {"suppliers": requeued}):
        draws.write_text(json.dumps(damaged))
        with pytest.raises(pvcg.InputError, match=r"sampler\.json"):
            pvcg.Sampler.load(draws)

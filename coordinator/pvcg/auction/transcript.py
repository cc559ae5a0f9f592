"""A transcript holds all that a result follows from, so that anyone can recompute it offline."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from pvcg.auction import consumers
from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.json_pieces import Member, object_pieces
from pvcg.auction.machine import Auction
from pvcg.auction.purchase import add_fees
from pvcg.auction.result import METHOD_REVISION, Result, describe
from pvcg.auction.signatures import (
    SaltedCommitment,
    check_bids,
    check_commitment,
    check_held,
    check_reports,
)
from pvcg.auction.tender_record import TenderRecord, check_held_bid, check_record
from pvcg.auction.terms import AuctionRequest
from pvcg.mechanism.clearing.market_model import MarketModel, clear, surface_market
from pvcg.mechanism.clearing.solvers.surfaces import clearing as surfaces
from pvcg.mechanism.methods.protocol import Outcome
from pvcg.valuation.readings import to_array, to_entries
from pvcg_shared.errors import InputError, MismatchError, PvcgError
from pvcg_shared.schema import parse
from pvcg_shared.signing import TranscriptSeal, read_signed
from pvcg_shared.wire import HeldBid, HeldReceipts

UNSIGNED_VERSION, FORMAT_VERSION = 1, 2
_UNDIGESTED = ("digest", "signature")
_LONGEST_NUMBER = 300  # digits; a longer one is no float
_PAYMENTS = 1e-9  # relative tolerance from curves to payments
_FITS = 1e-6  # from reports to curves, which other processors round differently
_SUM_PAYMENTS = 1e-6  # a sum is cleared by iteration, to about 1e-10 of a price
_ROUNDING, _ROUNDINGS, _ROUNDING_MARGIN = 1e-14, 3, 10  # see `_check_sum`
_SCRAMBLE = 1e9  # turns the last digits of a number into an angle
_REVENUE_FIELDS = {"weights", "marginal_revenue", "parts", "harm", "fitted"}
_OPTIMA = {"quantities", "without"}
_MISSED = 1e-7  # of the revenue: the most by which a search may beat the optima that were paid on
_AWARD = {"name", "status", "quantity", "payment", "fee", "cost", "utility", "unit_price"}
_FIGURES: Any = {"suppliers": {"__all__": _AWARD}} | dict.fromkeys(
    ("total_payment", "total_fees", "revenue", "surplus"), True
)


class Transcript(BaseModel):
    format_version: int
    auction_id: str
    terms: AuctionRequest
    commitment: SaltedCommitment | None = None
    tender: TenderRecord | None = None
    epochs: list[Epoch]
    curves: Curves
    result: Result
    digest: str
    signature: str | None = None


class Verdict(NamedTuple):
    auction_id: str
    digest: str
    refitted: bool  # False if another release's fitting made the curves
    signers: list[str]  # the ids of the coordinator's keys; none in a transcript of format 1
    unsigned: list[str]  # suppliers
    confirmed_by: list[str]  # the suppliers whose receipts agree
    remarks: Sequence[str] = ()  # what else the reader should know, in sentences


def digest_of(document: Mapping[str, Any]) -> str:
    """SHA-256 of the rest of the document, whatever its spacing, key order, or 1 for 1.0."""
    members: dict[str, Member] = {
        name: map(json.dumps, value) if isinstance(value, list) else json.dumps(value)
        for name, value in document.items()
        if name not in _UNDIGESTED
    }
    return digest_of_members(members, normal_form)


def digest_of_members(members: Mapping[str, Member], normalise: Callable[[str], str]) -> str:
    """It reads one text at a time, since a large transcript would take gigabytes as a whole."""
    hashed, ordered = hashlib.sha256(), {name: members[name] for name in sorted(members)}
    for piece in object_pieces(ordered, normalise):
        hashed.update(piece.encode())
    return hashed.hexdigest()


def normal_form(text: str) -> str:
    plain = json.loads(text, parse_int=lambda digits: float(digits[:_LONGEST_NUMBER]))
    return json.dumps(plain, sort_keys=True)


def verify(
    document: Mapping[str, Any], source: str = "", receipts: Sequence[HeldReceipts | HeldBid] = ()
) -> Verdict:
    """Raises MismatchError, naming the first figure that differs."""
    if document.get("format_version") not in (UNSIGNED_VERSION, FORMAT_VERSION):
        known = f"format_version {UNSIGNED_VERSION} and {FORMAT_VERSION}"
        raise InputError(f"{source or 'transcript'}: this release reads transcripts of {known}")
    transcript = parse(Transcript, document, source)
    refit = transcript.result.method_revision == METHOD_REVISION
    commitment = transcript.commitment.signed if transcript.commitment else None
    try:
        unsigned = check_reports(transcript.auction_id, commitment, transcript.epochs)
        bid_signers = check_bids(transcript.auction_id, transcript.epochs[0])
        with np.errstate(all="ignore"):
            if refit:
                _check_curves(transcript)
            _check_payments(transcript)
        # An outlier that the fit ignores can change without moving any figure.
        if digest_of(document) != transcript.digest:
            raise MismatchError("digest differs: the transcript was changed after it was exported")
        signers = _check_coordinator(transcript, document["terms"]) + bid_signers
        opening = transcript.epochs[0]
        found = check_record(transcript.tender, document["terms"], transcript.commitment, opening)
    except MismatchError:
        raise
    except (PvcgError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise MismatchError(f"the transcript's parts do not fit together: {error}") from None
    checked = [_check_receipts(transcript, commitment, held) for held in receipts]
    confirmed = [name for name, remark in checked if not remark]
    remarks = found.remarks + [remark for _, remark in checked if remark]
    signers = list(dict.fromkeys(signers + found.signers))
    return Verdict(
        transcript.auction_id, transcript.digest, refit, signers, unsigned, confirmed, remarks
    )


def _check_coordinator(transcript: Transcript, terms: Mapping[str, Any]) -> list[str]:
    if transcript.format_version == UNSIGNED_VERSION:
        return []
    if not (transcript.commitment and transcript.signature):
        raise MismatchError("the commitment or the coordinator's signature is missing")
    committer = check_commitment(transcript.auction_id, terms, transcript.commitment)
    seal, sealer = read_signed(transcript.signature, TranscriptSeal)
    if (seal.auction_id, seal.transcript_digest) != (transcript.auction_id, transcript.digest):
        raise MismatchError("the coordinator's signature is for another transcript")
    return [committer, sealer]


def _check_receipts(
    transcript: Transcript, commitment: str | None, receipts: HeldReceipts | HeldBid
) -> tuple[str, str | None]:
    """Gives the holder's name, and a remark if its receipt is for a bid that did not count."""
    if isinstance(receipts, HeldBid):
        opening = transcript.epochs[0]
        return check_held_bid(receipts, transcript.auction_id, transcript.tender, opening)
    for held in receipts.auctions:
        if held.auction_id == transcript.auction_id:
            shown = commitment, transcript.epochs, transcript.result, transcript.digest
            return check_held(held, receipts.public_key, *shown), None
    raise MismatchError(f"the receipts have nothing of auction {transcript.auction_id!r}")


def _refit(transcript: Transcript, epochs: Sequence[Epoch]) -> Curves:
    demand = transcript.result.demand
    types = {consumer.name: consumer.type for consumer in demand.consumers} if demand else {}
    auction = Auction(transcript.terms, types)
    for epoch in epochs:
        auction.tell(epoch)
    return auction.curves(auction.finish(intervals=False)[1])


def _check_curves(transcript: Transcript) -> None:
    stated, refitted = transcript.curves, _refit(transcript, transcript.epochs)
    summed = any(each.parts or each.fitted for each in (stated, refitted))
    summed &= not transcript.terms.revenue_is_known
    apart = {"marginal_costs"} | (_REVENUE_FIELDS if summed else set())
    is_searched = refitted.rule == "searched"
    apart |= _OPTIMA if is_searched else set()

    def by_name(curves: Curves) -> dict[str, Any]:
        costs = dict(zip(curves.suppliers, curves.marginal_costs, strict=True))
        named = {name: line.model_dump() for name, line in costs.items()}
        return curves.model_dump(exclude=apart) | {"marginal_costs": named}

    _compare("curves", by_name(stated), by_name(refitted), _FITS, "the reports")
    if summed:
        _check_sum(transcript, refitted)
    if is_searched:
        _check_optima(stated.model(transcript.terms))


def _check_optima(model: MarketModel) -> None:
    """A search may end elsewhere on another processor, so optima are compared by their surplus."""
    if model.quantities is None or model.without is None:
        raise MismatchError("curves.quantities and curves.without are missing")
    missed = surfaces.missed(surface_market(model), model.quantities, model.without)
    if not missed <= _MISSED:
        raise MismatchError(
            "curves.quantities or curves.without differs: the terms forbid one of those "
            "purchases, or a search finds a better one"
        )


def _check_sum(transcript: Transcript, refitted: Curves) -> None:
    """Two sums are compared by their revenue at the points that were tried.

    The search for the best sum can magnify rounding, which differs between processors. So if they
    differ, we measure how far rounding alone moves this very fit, and allow a few times that.
    """
    terms = transcript.terms
    tried = np.array([point for epoch in transcript.epochs for point in epoch.points])
    points = tried[:, [terms.suppliers.index(name) for name in refitted.suppliers]]
    expected = refitted.model(terms).revenue.total(points)

    def distance(curves: Curves) -> float:
        differences = curves.model(terms).revenue.total(points) - expected
        return float(np.abs(differences).max() / (np.abs(expected).max() or 1))

    if (found := distance(transcript.curves)) <= _FITS:
        return
    for seed in range(_ROUNDINGS):
        epochs = [_rounded_otherwise(epoch, seed) for epoch in transcript.epochs]
        if found <= _ROUNDING_MARGIN * distance(_refit(transcript, epochs)):
            return
    raise MismatchError(
        f"curves.{'fitted' if refitted.fitted else 'parts'} differs: "
        f"its revenue is {found:.2g} off what the trials give"
    )


def _rounded_otherwise(epoch: Epoch, seed: int) -> Epoch:
    """Equal answers stay equal, as they would on another processor."""
    answers = to_array(epoch.revenue)
    errors = _ROUNDING * np.sin(np.frexp(answers)[0] * _SCRAMBLE * (seed + 1))
    return epoch.answered(revenue=to_entries(answers * (1 + errors)))


def _check_payments(transcript: Transcript) -> None:
    terms, curves, stated = transcript.terms, transcript.curves, transcript.result
    model = curves.model(terms)
    excluded = {name: why for epoch in transcript.epochs for name, why in epoch.excluded.items()}
    absent = {name: why for epoch in transcript.epochs for name, why in epoch.absent.items()}
    outcome = Outcome(model, clear(model))
    computed = describe(outcome, curves.suppliers, terms.suppliers, terms.method, excluded, absent)
    add_fees(computed, terms)

    def figures(result: Result) -> dict[str, Any]:
        dump = result.model_dump(include=_FIGURES)
        return {"suppliers": {row["name"]: row for row in dump.pop("suppliers")}, **dump}

    tolerance = _PAYMENTS if model.revenue.is_single else _SUM_PAYMENTS
    _compare("result", figures(stated), figures(computed), tolerance, "the curves")
    if terms.consumers:
        consumers.check_charges(terms.consumers, stated, curves.suppliers, model)


def _compare(path: str, stated: Any, computed: Any, tolerance: float, origin: str) -> None:
    for place, left, right in _differences(path, stated, computed, tolerance):
        raise MismatchError(f"{place} differs: the transcript has {left}, {origin} give {right}")


def _differences(
    path: str, stated: Any, computed: Any, tolerance: float, floor: float = 0
) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(stated, dict | list) and type(stated) is type(computed):
        keys = list(computed) if isinstance(computed, dict) else list(range(len(computed)))
        if len(stated) != len(computed) or (isinstance(stated, dict) and set(stated) != set(keys)):
            yield path, f"{len(stated)} entries", f"{len(computed)} others"
            return
        # A figure that is a difference of its neighbours has their rounding errors.
        sizes = sorted(abs(computed[key]) for key in keys if isinstance(computed[key], float))
        floor = tolerance * sizes[len(sizes) // 2] if sizes else 0
        for key in keys:
            place = f"{path}.{key}" if str(key).isidentifier() else f"{path}[{key!r}]"
            yield from _differences(place, stated[key], computed[key], tolerance, floor)
    elif isinstance(stated, float) and isinstance(computed, float):
        if not math.isclose(stated, computed, rel_tol=tolerance, abs_tol=floor):
            yield path, stated, computed
    elif stated != computed:
        yield path, f"{stated!s:.60}", f"{computed!s:.60}"

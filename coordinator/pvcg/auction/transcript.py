"""A transcript holds all that a result follows from, so that anyone can recompute it offline."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from pvcg.auction import consumers
from pvcg.auction.curves import Curves
from pvcg.auction.machine import Auction, Epoch
from pvcg.auction.result import METHOD_REVISION, Result, describe
from pvcg.auction.terms import AuctionRequest
from pvcg.mechanism.market_model import settle
from pvcg.mechanism.method import Outcome
from pvcg.revenue.trials import to_array, to_entries
from pvcg_shared.arrays import stream
from pvcg_shared.errors import InputError, MismatchError, PvcgError
from pvcg_shared.schema import parse

FORMAT_VERSION = 1
_PAYMENTS = 1e-9  # relative tolerance from curves to payments
_FITS = 1e-6  # from reports to curves, which other processors round differently
_SUM_PAYMENTS = 1e-6  # a sum is cleared by iteration, to about 1e-10 of a price
_ROUNDING, _ROUNDINGS, _ROUNDING_MARGIN = 1e-14, 3, 10  # see `_check_sum`
_REVENUE_FIELDS = {"weights", "marginal_revenue", "parts", "harm"}
_AWARD = {"name", "status", "quantity", "payment", "cost", "utility", "unit_price"}
_FIGURES: Any = {"suppliers": {"__all__": _AWARD}} | dict.fromkeys(
    ("total_payment", "revenue", "surplus"), True
)


class Transcript(BaseModel):
    format_version: int
    auction_id: str
    terms: AuctionRequest
    epochs: list[Epoch]
    curves: Curves
    result: Result
    digest: str


class Verdict(NamedTuple):
    auction_id: str
    digest: str
    refitted: bool  # False if another release's fitting made the curves


def seal_transcript(auction_id: str, **parts: Any) -> str:
    document = {"format_version": FORMAT_VERSION, "auction_id": auction_id, **parts}
    return json.dumps(document | {"digest": digest_of(document)})


def digest_of(document: Mapping[str, Any]) -> str:
    """SHA-256 of the rest of the document, whatever its spacing, key order, or 1 for 1.0."""
    rest = {key: value for key, value in document.items() if key != "digest"}
    plain = json.loads(json.dumps(rest), parse_int=lambda text: float(text[:300]))
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def verify(document: Mapping[str, Any], source: str = "") -> Verdict:
    """Raises MismatchError, naming the first figure that differs."""
    if document.get("format_version") != FORMAT_VERSION:
        known = f"this release reads transcripts of format_version {FORMAT_VERSION}"
        raise InputError(f"{source or 'transcript'}: {known}")
    transcript = parse(Transcript, document, source)
    refit = transcript.result.method_revision == METHOD_REVISION
    try:
        with np.errstate(all="ignore"):
            if refit:
                _check_curves(transcript)
            _check_payments(transcript)
    except MismatchError:
        raise
    except (PvcgError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise MismatchError(f"the transcript's parts do not fit together: {error}") from None
    # An outlier that the fit ignores can change without moving any figure.
    if digest_of(document) != transcript.digest:
        raise MismatchError("digest differs: the transcript was changed after it was exported")
    return Verdict(transcript.auction_id, transcript.digest, refit)


def _refit(transcript: Transcript, epochs: Sequence[Epoch]) -> Curves:
    demand = transcript.result.demand
    types = {consumer.name: consumer.type for consumer in demand.consumers} if demand else {}
    auction = Auction(transcript.terms, types)
    for epoch in epochs:
        auction.tell(epoch)
    return Curves.of(auction.columns, auction.finish(intervals=False)[1], auction.scale)


def _check_curves(transcript: Transcript) -> None:
    stated, refitted = transcript.curves, _refit(transcript, transcript.epochs)
    summed = bool(stated.parts or refitted.parts) and not transcript.terms.revenue_is_known
    apart = {"marginal_costs"} | (_REVENUE_FIELDS if summed else set())

    def by_name(curves: Curves) -> dict[str, Any]:
        costs = dict(zip(curves.suppliers, curves.marginal_costs, strict=True))
        named = {name: line.model_dump() for name, line in costs.items()}
        return curves.model_dump(exclude=apart) | {"marginal_costs": named}

    _compare("curves", by_name(stated), by_name(refitted), _FITS, "the reports")
    if summed:
        _check_sum(transcript, refitted)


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
        f"curves.parts differs: its revenue is {found:.2g} off what the trials give"
    )


def _rounded_otherwise(epoch: Epoch, seed: int) -> Epoch:
    answers = to_array(epoch.revenue)
    errors = _ROUNDING * stream(seed, "rounding", epoch.number).standard_normal(answers.shape)
    return epoch.answered(revenue=to_entries(answers * (1 + errors)))


def _check_payments(transcript: Transcript) -> None:
    terms, curves, stated = transcript.terms, transcript.curves, transcript.result
    model = curves.model(terms)
    excluded = {name: why for epoch in transcript.epochs for name, why in epoch.excluded.items()}
    outcome = Outcome(model, settle(model))
    computed = describe(outcome, curves.suppliers, terms.suppliers, terms.method, excluded)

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

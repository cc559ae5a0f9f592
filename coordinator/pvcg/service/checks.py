"""Asks suppliers for their capacities and no costs, to find mistakes before they move money."""

import secrets
from collections.abc import Iterator, Sequence

from pvcg.auction.exposure import irreplaceable, max_payment
from pvcg.auction.pairings import why_left_out
from pvcg.auction.terms import Terms
from pvcg.service.currencies import remarks_on_decimals
from pvcg.service.offers import has_agent, in_force, why_other_good
from pvcg.service.owning import overlooked_purchases
from pvcg.service.replies import AuctionCheck, SupplierCheck
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.transport.blocking import Outcomes
from pvcg.transport.exclusion import Patience
from pvcg.transport.questions import Question, Reply, of_kind
from pvcg.transport.rounds import Round
from pvcg_shared import wire
from pvcg_shared.errors import InputError
from pvcg_shared.schema import listed, suggestion

_PATIENCE = Patience(timeout=3, retries=0, ceiling=60)  # somebody is waiting for the reply
_QUESTION = Question(wire.CAPACITY)


def check_auction(resources: Resources, terms: Terms) -> AuctionCheck:
    known = {row.name: row for row in resources.parties.page("supplier")}
    for name in terms.suppliers:
        if name not in known:
            raise InputError(f"suppliers: unknown supplier {name!r}{suggestion(name, known)}")
    check_takes_bids(terms)
    chosen = [known[name] for name in terms.suppliers]
    if terms.items:  # only bids count, so nobody is asked
        checked, twins = [SupplierCheck(name=name) for name in terms.suppliers], []
    else:
        checked = check_suppliers(resources, chosen, terms)
        twins = _twins(resources, set(terms.suppliers))
    problems = [f"{each.name}: {each.problem}" for each in checked if each.problem] + twins
    earlier = overlooked_purchases(resources, terms)
    return AuctionCheck(
        bought_before=earlier.quantities,
        ready=not problems,
        suppliers=checked,
        twins=twins,
        problems=problems,
        max_payment=max_payment(terms),
        irreplaceable=_irreplaceable(terms, checked),
        remarks=[
            *earlier.remarks,
            *_remarks_on_goods(chosen, terms),
            *remarks_on_decimals(terms.currency, terms.currency_decimals),
        ],
    )


def check_takes_bids(terms: Terms) -> None:
    if terms.items and not terms.closes_at:
        raise InputError("closes_at: an auction of several items takes only bids, so it needs one")


def _remarks_on_goods(suppliers: Sequence[Row], terms: Terms) -> Iterator[str]:
    if terms.items:
        if names := [row.name for row in suppliers if row.offer or has_agent(row)]:
            yield (
                "Agents and standing offers are for one good, and take no part in a tender of "
                f"several items. So {listed(names)} must bid like the others."
            )
        return
    offering = [row for row in suppliers if row.offer]
    if others := [row.name for row in offering if why_other_good(row, terms.good)]:
        named = f"do not name {terms.good}" if terms.good else "name a good, and these terms none"
        yield f"The standing offers of {listed(others)} do not count, since they {named}."
    if not terms.good and (unnamed := [row.name for row in offering if not row.good]):
        yield (
            f"The standing offers of {listed(unnamed)} count, though they name no good. "
            "They may be for something else than you want; to leave them out, name your good."
        )


def _twins(resources: Resources, chosen: set[str]) -> list[str]:
    holders, doubled = dict[str, str](), list[str]()
    for row in resources.parties.page("supplier"):  # again, with the keys that were just heard
        if row.name in chosen and not row.offer:
            marks = filter(None, [row.url and row.url.rstrip("/"), row.public_key])
            twins = {holders.setdefault(mark, row.name) for mark in marks} - {row.name}
            doubled += [same_agent(row.name, twin) for twin in sorted(twins)]
    return doubled


def _irreplaceable(terms: Terms, checked: Sequence[SupplierCheck]) -> list[str]:
    """In a tender, one that has no capacity yet may bid any."""
    if terms.closes_at and any(each.capacity is None or each.problem for each in checked):
        return terms.suppliers if len(checked) == 1 else []
    ready = [each for each in checked if not each.problem]
    most = {each.name: terms.most_from(each.capacity or 0, each.min_quantity) for each in ready}
    return irreplaceable(terms, most)


def same_agent(name: str, twin: str) -> str:
    return f"{name} and {twin} seem to be one agent: they have the same URL or state folder"


def check_suppliers(
    resources: Resources, rows: Sequence[Row], terms: Terms | None = None
) -> list[SupplierCheck]:
    """Calls each once, and notes who answered. A standing offer counts as an answer."""
    closes_at = terms.closes_at if terms else None
    at, checked = closes_at.timestamp() if closes_at else resources.now(), {}
    for row in rows:
        offer, lapse = in_force(row.offer, row.sold, at)
        if terms and (other_good := why_other_good(row, terms.good)):
            offer, lapse = None, other_good
        if offer:
            checked[row.name] = _as_stated(row.name, offer.stated(), terms, offer.breaks)
        elif not has_agent(row) and (closes_at or lapse):  # only a bid is to be expected
            checked[row.name] = SupplierCheck(name=row.name, problem=None if closes_at else lapse)
    asked = [row for row in rows if row.name not in checked]
    answers, failures = _ask(resources, asked)
    stated = of_kind(wire.Capacity, answers)
    ids = {row.name: row.id for row in asked}
    resources.parties.note_contact(
        {ids[name]: reply.public_key for name, reply in stated.items()},
        {ids[name]: str(error) for name, error in failures.items()},
    )
    checked |= {name: SupplierCheck(name=name, problem=str(why)) for name, why in failures.items()}
    checked |= {name: _as_stated(name, reply, terms) for name, reply in stated.items()}
    return [checked[row.name] for row in rows]


def _as_stated(
    name: str, stated: wire.Capacity, terms: Terms | None, discounts: int = 0
) -> SupplierCheck:
    problem = why_left_out(terms, len(terms.suppliers), stated, discounts) if terms else None
    return SupplierCheck(name=name, problem=problem, **stated.model_dump(exclude={"public_key"}))


def _ask(resources: Resources, rows: Sequence[Row]) -> Outcomes[Reply]:
    """A check excludes nobody, so it asks as if for the first time, and calls no witness."""
    peers = {row.name: resources.peer(row.id, row)._replace(heard_before=False) for row in rows}
    round_id, questions = f"check-{secrets.token_hex(8)}", dict.fromkeys(peers, _QUESTION)
    with Round(resources.calls, resources.inbox, round_id, peers, questions, _PATIENCE) as asking:
        try:
            while not asking.is_over:
                asking.wait()
            return asking.outcomes()
        finally:
            asking.withdraw()

"""Asks suppliers for their capacities and no costs, to find mistakes before they move money."""

import secrets
import time
from collections.abc import Sequence

from pvcg.auction.offers import StandingOffer
from pvcg.service.replies import AuctionCheck, SupplierCheck
from pvcg.service.resources import Resources
from pvcg.storage.database import Row
from pvcg.transport.blocking import Outcomes, each
from pvcg.transport.by_inbox import InboxRound
from pvcg.transport.by_url import Reply
from pvcg.transport.calls import Patience
from pvcg.transport.questions import Question
from pvcg_shared import wire
from pvcg_shared.errors import InputError
from pvcg_shared.schema import suggestion

_PATIENCE = Patience(timeout=3, retries=0)
_QUESTION = Question(wire.CAPACITY)


def check_auction(resources: Resources, names: Sequence[str]) -> AuctionCheck:
    known = {row.name: row for row in resources.parties.page("supplier")}
    for name in names:
        if name not in known:
            raise InputError(f"suppliers: unknown supplier {name!r}{suggestion(name, known)}")
    checked = check_suppliers(resources, [known[name] for name in names])
    problems = [f"{each.name}: {each.problem}" for each in checked if each.problem]
    chosen, holders, doubled = set(names), dict[str, str](), list[str]()
    for row in resources.parties.page("supplier"):  # again, with the keys that were just heard
        if row.name in chosen and not row.offer:
            marks = filter(None, [row.url and row.url.rstrip("/"), row.public_key])
            twins = {holders.setdefault(mark, row.name) for mark in marks} - {row.name}
            doubled += [same_agent(row.name, twin) for twin in sorted(twins)]
    problems += doubled
    return AuctionCheck(ready=not problems, suppliers=checked, twins=doubled, problems=problems)


def same_agent(name: str, twin: str) -> str:
    return f"{name} and {twin} seem to be one agent: they have the same URL or state folder"


def check_suppliers(resources: Resources, rows: Sequence[Row]) -> list[SupplierCheck]:
    """Calls each once, and notes who answered. A standing offer counts as an answer."""
    asked = [row for row in rows if not row.offer]
    answers, failures = _ask(resources, asked)
    stated = {name: reply for name, reply in answers.items() if isinstance(reply, wire.Capacity)}
    ids = {row.name: row.id for row in asked}
    resources.parties.note_contact(
        {ids[name]: reply.public_key for name, reply in stated.items()},
        {ids[name]: str(error) for name, error in failures.items()},
    )
    stated |= {r.name: StandingOffer.model_validate_json(r.offer).stated() for r in rows if r.offer}
    return [
        SupplierCheck(name=row.name, **stated[row.name].model_dump(exclude={"public_key"}))
        if row.name in stated
        else SupplierCheck(name=row.name, problem=str(failures[row.name]))
        for row in rows
    ]


def _ask(resources: Resources, rows: Sequence[Row]) -> Outcomes[Reply]:
    peers, caller = {row.name: resources.peer(row.id, row) for row in rows}, resources.calls.caller
    dialling = {name: _QUESTION for name, peer in peers.items() if not peer.url}
    inbox = InboxRound(resources.inbox, f"check-{secrets.token_hex(8)}", peers, dialling)
    inbox.put()
    try:
        began = time.monotonic()
        calls = {name: peer.call(_QUESTION) for name, peer in peers.items() if peer.url}
        tries = {
            n: caller.call_once(call, _QUESTION.read, _PATIENCE.timeout)
            for n, call in calls.items()
        }
        called, dialled = resources.calls.run(each(tries)), inbox.wait(_PATIENCE, began)
    finally:
        inbox.withdraw()
    return Outcomes(called.answers | dialled.answers, called.failures | dialled.failures)

"""Puts questions to suppliers at their URLs, and blames none of them for our own network.

A timeout or a name that does not resolve looks the same whichever end is cut off. So before it
counts, a *witness* must answer: another supplier, reached by the same means. The call is then made
once more. Without a witness we wait, and in the end fail the auction.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping

import httpx

from pvcg.revenue.urls import literal_address
from pvcg.transport import calls
from pvcg.transport.blocking import Outcomes, each
from pvcg.transport.calls import Caller, Doubt, LocalFaultError, Patience
from pvcg.transport.questions import Peer, Question
from pvcg_shared import wire
from pvcg_shared.serving import is_loopback

Reply = wire.Message | None
_WITNESSES = 5
_PAUSE_SECONDS = 1


async def ask_by_url(
    caller: Caller,
    peers: Mapping[str, Peer],
    questions: Mapping[str, Question],
    patience: Patience,
    on_answer: Callable[[str], None] = lambda name: None,
) -> Outcomes[Reply]:
    async def ask(name: str, patience: Patience) -> Reply:
        question = questions[name]
        reply = await caller.call_with_retries(peers[name].call(question), question.read, patience)
        on_answer(name)
        return reply

    answers, failures = await each({name: ask(name, patience) for name in questions})
    doubts = {name: error.doubt for name, error in failures.items()}
    deadline = time.monotonic() + calls.LOCAL_PATIENCE_SECONDS
    while doubtful := {name: d for name, d in doubts.items() if d and _relies_on(peers[name], d)}:
        sound = await _witnessed(
            caller, [peers[name] for name in answers], doubtful.values(), patience
        )
        again = await each({name: ask(name, Patience(patience.timeout, 0)) for name in doubtful})
        answers |= again.answers
        failures = {n: e for n, e in (failures | again.failures).items() if n not in answers}
        # One that has never answered gives no ground to think that the fault is new, and ours.
        doubts = {
            name: error.doubt
            for name, error in again.failures.items()
            if error.doubt not in sound and peers[name].heard_before
        }
        if name := next((name for name, doubt in doubts.items() if doubt), None):
            if time.monotonic() > deadline:
                cause = f"{name}: {failures[name]}"
                raise LocalFaultError(f"no supplier is reached by the same means ({cause})")
            await asyncio.sleep(_PAUSE_SECONDS)
    return Outcomes(answers, failures)


def _relies_on(peer: Peer, means: Doubt) -> bool:
    host = httpx.URL(peer.url or "").host
    return literal_address(host) is None if means == "names" else not is_loopback(host)


async def _witnessed(
    caller: Caller, answered: list[Peer], doubts: Iterable[Doubt], patience: Patience
) -> set[Doubt]:
    """Those of our means that are shown to work right now."""
    sound, question = set(), Question(wire.CAPACITY)
    for means in set(doubts):
        witnesses = [peer for peer in answered if _relies_on(peer, means)][:_WITNESSES]
        tries = {w.id: caller.call_once(w.call(question), len, patience.timeout) for w in witnesses}
        if (await each(tries)).answers:
            sound.add(means)
    return sound

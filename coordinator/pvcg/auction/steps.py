"""A stored auction's costly steps, in a form that a worker process can take."""

import json
import pickle
from typing import NamedTuple

from pvcg.auction.epoch import Epoch
from pvcg.auction.machine import Auction
from pvcg.auction.result import Result

_SHOWN_UNDER_WAY = 2_000  # suppliers; more curves than this are stored only at the end


class Packed:
    """An auction that stays in bytes on its way from one worker to the next."""

    def __init__(self, auction: Auction) -> None:
        self._content: Auction | bytes = auction

    def unpack(self) -> Auction:
        auction = pickle.loads(self._content) if isinstance(self._content, bytes) else self._content
        self._content = auction
        return auction

    def __getstate__(self) -> bytes:
        return self._content if isinstance(self._content, bytes) else pickle.dumps(self._content)

    def __setstate__(self, content: bytes) -> None:
        self._content = content


class Progress(NamedTuple):
    """The auction after an epoch. The texts are JSON."""

    auction: Packed
    planned_epochs: int
    estimate: str
    curves: str | None
    questions: str | None  # of the next epoch, if they were wanted and there is one
    will_search: bool  # whether concluding it may take long, however few its suppliers are


def learn(record: str, then_ask: bool, packed: Packed) -> Progress:
    """`record` is an answered epoch, as it is stored."""
    auction, epoch = packed.unpack(), Epoch.model_validate_json(record)
    auction.tell(epoch)
    estimate: dict[str, float] = {}
    curves, will_search = None, bool(auction.terms.items)
    if epoch.number:
        estimate, model = auction.estimate()
        will_search = model.needs_search
        if len(auction.columns) <= _SHOWN_UNDER_WAY:
            curves = auction.curves(model).model_dump_json()
    asked = auction.ask() if then_ask else None
    questions = asked.model_dump_json() if asked else None
    planned = auction.planned_epochs
    return Progress(packed, planned, json.dumps(estimate), curves, questions, will_search)


def conclude(packed: Packed, effort: int = 1) -> tuple[Result, str]:
    """The result, and its curves as JSON."""
    result, curves = packed.unpack().conclude(effort)
    return result, curves.model_dump_json()

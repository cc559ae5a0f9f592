"""A stored auction's two costly steps, in a form that a worker process can take."""

import json
from typing import NamedTuple

from pvcg.auction.curves import Curves
from pvcg.auction.epoch import Epoch
from pvcg.auction.machine import Auction
from pvcg.auction.result import Result

_SHOWN_UNDER_WAY = 2_000  # suppliers; more curves than this are stored only at the end


class Progress(NamedTuple):
    """The auction after an epoch, and as JSON what the dashboard shows of it."""

    auction: Auction
    estimate: str
    curves: str | None


def learn(epoch: Epoch, auction: Auction) -> Progress:
    auction.tell(epoch)
    if not epoch.number:
        return Progress(auction, "{}", None)
    estimate, model = auction.estimate()
    if len(auction.columns) > _SHOWN_UNDER_WAY:
        return Progress(auction, json.dumps(estimate), None)
    curves = Curves.of(auction.columns, model, auction.scale)
    return Progress(auction, json.dumps(estimate), curves.model_dump_json())


def conclude(auction: Auction) -> tuple[Result, str]:
    """The result, and its curves as JSON."""
    result, curves = auction.conclude()
    return result, curves.model_dump_json()

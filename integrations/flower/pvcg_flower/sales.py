"""How many rows a node has sold, which is the most that it trains on outside the trials."""

import time
from typing import cast

from flwr.app import Message

from . import messages
from .errors import RefusalError
from .nodes import POLL_SECONDS
from .pilots import check_count

SOLD = "sold"
AWARD_SECONDS = 30  # the buyer may hear of an award a little before the supplier's agent does


def admit(training: Message, sold: int | str) -> int:
    """Refuse a training on more rows than were sold, or else give the number that were.

    `sold` is that number, or the state folder of the supplier's agent, whose awards add up to it.
    """
    config = cast(dict[str, int], training.content.config_records.get("config", {}))
    if messages.NUM_SAMPLES not in config:
        raise RefusalError(f"it trains only on rows that it sold; send {messages.NUM_SAMPLES}")
    check_count(messages.NUM_SAMPLES, config[messages.NUM_SAMPLES])
    check_count(messages.PILOT_SIZE, config.get(messages.PILOT_SIZE))
    # With a pilot's size in the config, each training would draw its rows from that many.
    asked = max(config[messages.NUM_SAMPLES], config.get(messages.PILOT_SIZE, 0))
    most = _awarded(sold, asked) if isinstance(sold, str) else sold
    check_count(SOLD, most, least=0)
    if asked > most:
        raise RefusalError(f"it sold {most} rows, and {asked} were asked for")
    return most


def _awarded(state: str, asked: int) -> int:
    try:
        from pvcg_supplier import read_awards
    except ImportError:
        raise RefusalError("it needs pvcg-supplier installed, to read its awards") from None
    deadline = time.monotonic() + AWARD_SECONDS
    while True:
        try:
            awarded = sum(round(award["quantity"]) for award in read_awards(state))
        except (OSError, ValueError):  # the message would show the buyer the node's paths
            raise RefusalError(f"its {SOLD} is neither a number nor a state folder") from None
        if awarded >= asked or time.monotonic() >= deadline:
            return int(awarded)
        time.sleep(POLL_SECONDS)

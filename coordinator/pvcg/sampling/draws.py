"""What a sampler remembers of each supplier, which is also what its file holds."""

import secrets
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from pvcg.sampling.parcels import FINGERPRINT_BYTES
from pvcg_shared.schema import Name, Spec
from pvcg_shared.sealing import tree
from pvcg_shared.sealing.messages import (
    FORMAT_VERSION,
    Commitment,
    CommitmentText,
    Request,
    RowCount,
)

_HEX_FINGERPRINTS = r"^[0-9a-f]*$"


class Draw(Spec):
    """One request, and what came of it."""

    positions: list[RowCount] = Field(min_length=1)
    auction_id: str | None = Field(None, description="If it is that auction's delivery")
    fingerprints: str = Field("", pattern=_HEX_FINGERPRINTS, description="Of its good rows")

    @property
    def good(self) -> list[bytes]:
        return list(tree.pieces(bytes.fromhex(self.fingerprints), FINGERPRINT_BYTES))


class Draws(BaseModel):
    """All the rows that have been drawn from one supplier's commitment.

    A row that was drawn stays at the head of the queue until it is handed over. So a supplier that
    dislikes a request gains nothing by leaving it unanswered.
    """

    model_config = ConfigDict(extra="forbid")

    commitment: CommitmentText
    accepted: list[Draw] = []
    open: Draw | None = None
    queue: list[RowCount] = Field([], description="Drawn, and not handed over yet")

    @model_validator(mode="after")
    def _drawn_once(self) -> Self:
        drawn = [*self._handed_over(), *self.queue]
        is_sealed = max(drawn, default=0) < Commitment.read(self.commitment).rows
        is_queued = not self.open or self.open.positions == self.queue[: len(self.open.positions)]
        if not (is_sealed and is_queued and len(set(drawn)) == len(drawn)):
            raise ValueError("its draws do not fit together")
        if any(len(draw.fingerprints) % (2 * FINGERPRINT_BYTES) for draw in self.accepted):
            raise ValueError("a fingerprint is cut short")
        return self

    def _handed_over(self) -> list[int]:
        return [position for draw in self.accepted for position in draw.positions]

    @property
    def remaining(self) -> int:
        handed_over = sum(len(draw.positions) for draw in self.accepted)
        return Commitment.read(self.commitment).rows - handed_over

    def ask(self, count: int, auction_id: str | None) -> str:
        """Open a request for the first rows of the queue, and draw more of them if need be."""
        if count > len(self.queue):
            self.queue = self.queue + self._new_positions(count - len(self.queue))
        self.open = Draw(positions=self.queue[:count], auction_id=auction_id)
        return Request(
            pvcg_request=FORMAT_VERSION,
            commitment=self.commitment,
            remaining=self.remaining - count,
            positions=self.open.positions,
        ).model_dump_json()

    def _new_positions(self, count: int) -> list[int]:
        """Draw from the system's randomness, since a seed would let the supplier foresee it."""
        taken = np.sort(np.array([*self._handed_over(), *self.queue], np.int64))
        free = self.remaining - len(self.queue)
        ranks = np.array(secrets.SystemRandom().sample(range(free), count))
        free_before_taken = taken - np.arange(len(taken))
        return list((ranks + np.searchsorted(free_before_taken, ranks, side="right")).tolist())

    def close(self, answered: Draw, fingerprints: bytes) -> None:
        """Record that the open request has been answered, with these good rows."""
        self.accepted.append(answered.model_copy(update={"fingerprints": fingerprints.hex()}))
        self.open, self.queue = None, self.queue[len(answered.positions) :]

    def delivery(self, auction_id: str) -> list[Draw]:
        return [draw for draw in self.accepted if draw.auction_id == auction_id]


class SavedSampler(Spec):
    pvcg_sampler: int = Field(strict=True, ge=FORMAT_VERSION, le=FORMAT_VERSION)
    suppliers: dict[Name, Draws]

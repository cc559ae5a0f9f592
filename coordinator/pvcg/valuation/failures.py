"""Why a trial failed, in terms of the buyer's own code."""

import logging
import sysconfig
import traceback
from collections import Counter
from pathlib import Path
from typing import NamedTuple, Self

from pvcg_shared.schema import LARGEST

# A cause of failure is logged only at these counts: often enough to show that it goes on.
_LOGGED_COUNTS = (1, 10, 100, 1_000, 10_000)
_MESSAGE_LETTERS = 500  # an exception's message may quote a whole array
_OUR_FOLDER = str(Path(__file__).parents[1])
log = logging.getLogger("pvcg.revenue")


class Failure(NamedTuple):
    """Only the `cause` may be passed on to others: a message or a line may hold a secret."""

    cause: str
    message: str = ""
    line: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """At the last line that is neither a library's nor ours."""
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_OUR_FOLDER)]
        libraries = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), "<frozen")
        own = [frame for frame in theirs if _is_own(frame.filename, libraries)]
        frame = (own or theirs[:1] or frames)[-1]
        cause = f"raised {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
        return cls(cause, str(error)[:_MESSAGE_LETTERS], frame.line or "")

    def __str__(self) -> str:
        message = f": {self.message}" if self.message else ""
        return self.cause + message + (f"\n    {self.line}" if self.line else "")


def _is_own(file: str, libraries: tuple[str, ...]) -> bool:
    """Compiled libraries name sources that are not on this machine."""
    return not file.startswith(libraries) and not file.endswith((".pyx", ".pxi"))


UNUSABLE = Failure(f"returned None, NaN or a number beyond ±{LARGEST:g}")


class FailureLog:
    """Tells the buyer why its own function's trials fail, without a line for each."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._counts: Counter[str] = Counter()

    def note(self, failure: Failure) -> None:
        self._counts[failure.cause] += 1
        count = self._counts[failure.cause]
        if count in _LOGGED_COUNTS:
            subject = "a trial is" if count == 1 else f"{count:,} trials so far are"
            log.warning("%s left out, because %s %s", subject, self._source, failure)

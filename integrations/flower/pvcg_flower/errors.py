"""Where pvcg is installed these are its errors too, since only those end `pvcg.value` at once."""

try:
    from pvcg import PvcgError
except ImportError:
    PvcgError = Exception  # type: ignore[assignment,misc]


class AuctionError(RuntimeError, PvcgError):
    """The coordinator refused or is out of reach, or the auction has no result."""


class RefusalError(AuctionError):
    """A node will not run the training that it was asked for. The message says whose, and why."""

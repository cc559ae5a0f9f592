"""Every error that pvcg raises on purpose.

PvcgError
├── InputError          the user's input is wrong: exit status 2, HTTP 422
│   ├── NotFoundError   HTTP 404
│   ├── RefusedError    a parcel of sealed rows does not answer its request
│   └── ConflictError   valid, but not in the present state: HTTP 409
├── AccessError         a missing or wrong token: HTTP 401
│   └── ForbiddenError  a valid credential that may not do this: HTTP 403
├── ForgeryError        a form that the dashboard did not issue: HTTP 403
├── OverloadError       a stated limit is reached: HTTP 429
├── PeerError           a supplier, an oracle or a remote coordinator failed
├── StorageError        our database or disk failed; nothing was acknowledged: HTTP 503
├── AuctionError        the auction cannot reach a result
│   └── UnprovedError   a search ran out of work too far from its bound: exit status 3
├── CheckError          a result failed our own check, so it is our fault and is never paid
└── MismatchError       a transcript does not support its result
"""


class PvcgError(Exception):
    """The message is written for the user, and holds no secret."""

    http_status = 500
    exit_status = 1


class InputError(PvcgError, ValueError):
    http_status = 422
    exit_status = 2


class NotFoundError(InputError):
    http_status = 404


class ConflictError(InputError):
    http_status = 409


class RefusedError(InputError):
    """A parcel of sealed rows is not what its request and its commitment call for."""


class AccessError(PvcgError):
    http_status = 401


class ForbiddenError(AccessError):
    http_status = 403


class ForgeryError(PvcgError):
    http_status = 403


class OverloadError(PvcgError):
    http_status = 429


class PeerError(PvcgError):
    http_status = 502


class StorageError(PvcgError):
    http_status = 503


class AuctionError(PvcgError):
    pass


class UnprovedError(AuctionError):
    """Nothing is wrong with the bids, and the same search may succeed with more effort."""

    exit_status = 3


class CheckError(PvcgError):
    pass


class MismatchError(PvcgError):
    pass

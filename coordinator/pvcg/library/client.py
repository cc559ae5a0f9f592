"""All that an operator does with a running coordinator."""

import hashlib
import os
import secrets
import sys
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from pvcg.library.client_auction import Auction
from pvcg.library.client_replies import LARGEST_PAGE, read, read_page
from pvcg.service.replies import (
    AuctionCheck,
    AuctionSummary,
    Balance,
    Credential,
    Entry,
    Event,
    Invited,
    Party,
    Payout,
    User,
    UserCredential,
)
from pvcg.storage.statuses import Status
from pvcg.transport.connection import DEFAULT_URL, PATIENCE, Connection, log, route_of
from pvcg_shared.errors import AccessError, InputError, PeerError
from pvcg_shared.saving import Destination, write
from pvcg_shared.wire import KeySet

_HOUR = 3600
_LONGEST_KEY = 255


class _Started(BaseModel):
    id: str
    remarks: list[str] = []


class _Token(BaseModel):
    token: str


def _as_header(key: str) -> str:
    """Give the key itself if a header can hold it, and otherwise its digest."""
    if key.isascii() and key.isprintable() and key == key.strip() and len(key) <= _LONGEST_KEY:
        return key
    return hashlib.sha256(key.encode(errors="surrogatepass")).hexdigest()


def _if_given(**keys: Any) -> dict[str, Any]:
    """Leave out what is not given, since an older coordinator refuses a key that it lacks."""
    return {key: value for key, value in keys.items() if value is not None}


def every_supplier(client: "Client") -> list[str]:
    """The names for terms that list no suppliers."""
    names = [supplier.name for supplier in client.suppliers()]
    if not names:
        raise InputError("suppliers: none is registered; invite or add one first")
    return names


def revenue_as_json(revenue: Any) -> Any:
    """The revenue as a request holds it. A mapping is that already."""
    from pvcg.revenue.specs import as_revenue  # slow to load, and most commands need none

    revenue = as_revenue(revenue)
    return revenue.model_dump(mode="json") if isinstance(revenue, BaseModel) else revenue


def _with_frames_read(terms: dict[str, Any]) -> dict[str, Any]:
    """A DataFrame may stand for a demand table."""
    from pvcg.auction.revenue_files import locate
    from pvcg_shared.tables.cells.frames import without_frames
    from pvcg_shared.tables.options import FileOptions
    from pvcg_shared.tables.reader import Reader

    named, frames = without_frames({"revenue": terms.get("revenue")})
    if not frames:
        return terms
    reader = Reader.beside(Path(), FileOptions(), frames)
    revenue = locate(named["revenue"], reader)
    return terms | {"revenue": revenue} | reader.units(terms.get("currency"), terms.get("unit"))


class Client:
    """`url` and `token` default to PVCG_URL and PVCG_OPERATOR_TOKEN.

    A call is tried again for `patience` seconds while the coordinator is out of reach, or answers
    429 or 503. Threads may share a client.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, patience: float = PATIENCE
    ) -> None:
        if not (token := token or os.environ.get("PVCG_OPERATOR_TOKEN")):
            raise InputError("set PVCG_OPERATOR_TOKEN to your token, or give it to Client")
        url = url or os.environ.get("PVCG_URL") or DEFAULT_URL
        self._connection = Connection(url, token, patience)
        self._remarked: list[str] = []  # by the last check, so that `start` does not repeat it

    @property
    def url(self) -> str:
        return self._connection.url

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Its handles and results still work afterwards, with a connection for each call."""
        self._connection.close()

    def request(self, method: str, route: str, body: Any = None, **params: Any) -> Any:
        """The JSON of any route under /v1, such as those for a party's own credential."""
        return self._connection.json(method.upper(), route, body, params=params)

    # Auctions

    def check(self, **terms: Any) -> AuctionCheck:
        """Asks each supplier for its capacity and no cost. It starts nothing."""
        reply = self._connection.json("POST", "auctions/check", self._body(terms), repeatable=True)
        checked = read(AuctionCheck, reply)
        self._remarked = checked.remarks
        return checked

    def start(self, *, idempotency_key: str | None = None, **terms: Any) -> Auction:
        """`terms` are the body of POST /v1/auctions. Without `suppliers`, all take part.

        One call starts one auction, however often it must be sent. So do all the calls that have
        the same `idempotency_key`.
        """
        body, key = self._body(terms), idempotency_key or secrets.token_hex(16)
        once = {"Idempotency-Key": _as_header(key)}
        try:
            reply = self._connection.json("POST", "auctions", body, headers=once, repeatable=True)
        except PeerError as error:
            advice = f"To be sure of one auction, repeat it with the idempotency key {key}"
            raise PeerError(f"{error}. {advice}") from None
        started = read(_Started, reply)
        for remark in started.remarks:
            if remark not in self._remarked:
                log.warning("%s", remark)
        return Auction(self._connection, started.id)

    def _body(self, terms: dict[str, Any]) -> dict[str, Any]:
        if isinstance(terms.get("closes_at"), date):
            terms["closes_at"] = terms["closes_at"].isoformat()
        if "pandas" in sys.modules:
            terms = _with_frames_read(terms)
        if "revenue" in terms:
            terms["revenue"] = revenue_as_json(terms["revenue"])
        if "suppliers" not in terms:
            terms["suppliers"] = every_supplier(self)
        return terms

    def auction(self, id: str) -> Auction:
        """One that was started before."""
        found = Auction(self._connection, id)
        found.terms()  # so that a wrong id fails here
        return found

    def auctions(
        self, limit: int = 50, offset: int = 0, status: Status | None = None
    ) -> list[AuctionSummary]:
        """Newest first."""
        page = self.request("GET", "auctions", limit=limit, offset=offset, status=status)
        return read_page(AuctionSummary, page)

    # Suppliers and consumers

    def invite(
        self, name: str, *, valid_hours: float = 168, again: bool = False, email: str | None = None
    ) -> Invited:
        """Registers a supplier that dials out. `again` is for one that has joined before."""
        body = {"name": name, "valid_seconds": _HOUR * valid_hours, "again": again} | _if_given(
            email=email
        )
        return read(Invited, self._connection.json("POST", "invitations", body, repeatable=True))

    def add_supplier(
        self,
        name: str,
        url: str | None = None,
        token: str | None = None,
        *,
        check: bool = True,
        email: str | None = None,
    ) -> Credential:
        """With `check`, one at a URL is called at once, and `problem` says if that failed."""
        body = {"name": name, "url": url, "token": token} | _if_given(email=email)
        return read(Credential, self.request("POST", "suppliers", body, check=check))

    def suppliers(self) -> list[Party]:
        return read_page(Party, self.request("GET", "suppliers", limit=LARGEST_PAGE))

    def supplier(self, name: str) -> Party:
        return read(Party, self.request("GET", route_of("suppliers", name)))

    def update_supplier(
        self,
        name: str,
        url: str | None = None,
        token: str | None = None,
        *,
        email: str | None = None,
    ) -> Party:
        """What is not given stays as it is. An empty `email` removes the address."""
        route, body = route_of("suppliers", name), {"url": url, "token": token}
        body |= _if_given(email=email)
        return read(Party, self._connection.json("PATCH", route, body, repeatable=True))

    def remove_supplier(self, name: str) -> None:
        self.request("DELETE", route_of("suppliers", name))

    def add_consumer(self, name: str) -> Credential:
        return read(Credential, self.request("POST", "consumers", {"name": name}))

    def consumers(self) -> list[Party]:
        return read_page(Party, self.request("GET", "consumers", limit=LARGEST_PAGE))

    def remove_consumer(self, name: str) -> None:
        self.request("DELETE", route_of("consumers", name))

    # Users and credentials

    def add_user(self, name: str, role: str) -> UserCredential:
        """`role` is auditor, buyer or admin. The credential is given only this once."""
        return read(UserCredential, self.request("POST", "users", {"name": name, "role": role}))

    def users(self) -> list[User]:
        return read_page(User, self.request("GET", "users"))

    def revoke_user(self, name: str) -> None:
        self.request("DELETE", route_of("users", name))

    def rotate_credential(self, name: str, role: str = "supplier") -> Credential:
        route = route_of("credentials", role, name)
        return read(Credential, self._connection.json("POST", route, repeatable=True))

    def rotate_token(self) -> str:
        """The new operator token, which this client goes on with."""
        token = f"pvcg_{secrets.token_urlsafe(32)}"
        try:
            reply = self.request("POST", "credentials/operator", {"token": token})
            token = read(_Token, reply).token  # an older coordinator chooses its own
        except PeerError:
            if not self._accepts(token):
                raise
        self._connection.use_token(token)
        return token

    def _accepts(self, token: str) -> bool:
        """Find out whether a rotation whose reply was lost has taken place."""
        trying = {"Authorization": f"Bearer {token}"}
        try:
            self._connection.send("GET", "auctions", params={"limit": 1}, headers=trying)
        except (AccessError, PeerError):
            return False
        return True

    def rotate_key(self) -> list[dict[str, str | list[str]]]:
        """A new key signs from now on. Gives the published JWKs, newest first."""
        return read(KeySet, self.request("POST", "credentials/signing-key")).keys

    # Records

    def ledger(self, auction_id: str | None = None) -> list[Entry]:
        """Oldest first."""
        return read_page(Entry, self.request("GET", "ledger", auction_id=auction_id))

    def ledger_csv(self, path: Destination, auction_id: str | None = None) -> None:
        reply = self._connection.send("GET", "ledger.csv", params={"auction_id": auction_id})
        write(path, reply.content)

    def balances(self, party: str | None = None) -> list[Balance]:
        """One for each party and currency."""
        return read_page(Balance, self.request("GET", "balances", party=party))

    def balances_csv(self, path: Destination) -> None:
        """Only what is still to pay."""
        write(path, self._connection.send("GET", "balances.csv").content)

    def record_payout(
        self, party: str, currency: str, amount: str | float | Decimal, reference: str
    ) -> Payout:
        """Of a transfer that you made. The same `reference` again changes nothing."""
        exact = f"{amount:f}" if isinstance(amount, Decimal) else amount
        body = {"party": party, "currency": currency, "amount": exact, "reference": reference}
        return read(Payout, self._connection.json("POST", "payouts", body, repeatable=True))

    def payouts(self, party: str | None = None) -> list[Payout]:
        """Oldest first."""
        return read_page(Payout, self.request("GET", "payouts", party=party))

    def activity(
        self, auction_id: str | None = None, limit: int = 50, offset: int = 0
    ) -> list[Event]:
        """Who did what, newest first."""
        page = self.request("GET", "events", auction_id=auction_id, limit=limit, offset=offset)
        return read_page(Event, page)

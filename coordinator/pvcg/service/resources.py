"""What every part of a running coordinator shares: its settings, stores, secrets and caller."""

import copy
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from pvcg.service.config import Config
from pvcg.service.offloading import Offloader
from pvcg.service.recent import RecentViews
from pvcg.storage.accounts import AccountStore
from pvcg.storage.auctions import AuctionStore
from pvcg.storage.awards import AwardStore
from pvcg.storage.database import Database, Row
from pvcg.storage.epochs import EpochStore
from pvcg.storage.events import EventStore
from pvcg.storage.inbox import InboxStore
from pvcg.storage.invitations import InvitationStore
from pvcg.storage.keys import KeyStore
from pvcg.storage.leases import Lease, LeasedDatabase
from pvcg.storage.mails import MailStore
from pvcg.storage.offers import OfferStore
from pvcg.storage.parties import PartyStore
from pvcg.storage.replicas import ReplicaStore
from pvcg.storage.tenders import TenderStore
from pvcg.storage.users import UserStore
from pvcg.storage.vault import Vault, key_from_file
from pvcg.transport.addresses import AddressPolicy
from pvcg.transport.blocking import Abandoned, BlockingCaller
from pvcg.transport.questions import Peer
from pvcg.transport.tls import ReloadingTls
from pvcg_shared.errors import PvcgError


class Resources:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.policy = AddressPolicy(config.allowed_hosts.replace(",", " ").split())
        self.tls = ReloadingTls(config.ca_file, config.client_cert, config.client_key)
        database = Database(config.database, config.database_timeout_seconds)
        database.sends_mail = bool(config.smtp_url)
        try:
            database.migrate()
            self.vault = Vault(database, _secret_key(config, database))
        except PvcgError:
            database.close()
            raise
        self._open_stores(database)
        self.lease: Lease | None = None
        self.check_awaited: Callable[[], None] = lambda: None
        self.replicas = ReplicaStore(database)
        self.calls = BlockingCaller(self.policy, self.tls)
        self.offloader, self.views = Offloader(), RecentViews()
        self.work_arrived = threading.Event()
        self.stopping = threading.Event()

    def _open_stores(self, database: Database) -> None:
        self.database = database
        self.parties, self.invitations = PartyStore(database), InvitationStore(database)
        self.auctions, self.epochs = AuctionStore(database), EpochStore(database)
        self.awards, self.inbox = AwardStore(database), InboxStore(database)
        self.keys, self.events = KeyStore(database), EventStore(database)
        self.offers, self.tenders = OfferStore(database), TenderStore(database)
        self.accounts, self.users = AccountStore(database), UserStore(database)
        self.mails = MailStore(database)

    def acting_as(self, actor: str, check_awaited: Callable[[], None]) -> Self:
        """The same, for one request. What its stores do is recorded under the name `actor`.

        `check_awaited` raises if the request's sender has hung up.
        """
        other = copy.copy(self)
        other.check_awaited = check_awaited
        other._open_stores(self.database.acting_as(actor))
        return other

    def holding(self, lease: Lease) -> Self:
        """The same, with stores that write only while the lease holds."""
        other = copy.copy(self)
        other.lease = lease
        other._open_stores(LeasedDatabase(self.database, lease))
        return other

    def now(self) -> float:
        """By the database's clock, on which all replicas agree."""
        with self.database.read() as connection:
            return self.database.now(connection)

    def check_not_stopping(self) -> None:
        if self.stopping.is_set():
            raise Abandoned

    def close(self) -> None:
        self.calls.close()
        self.database.close()

    def peer(self, party_id: str, supplier: Row) -> Peer:
        token = supplier.sealed_token and self.vault.read_secret(supplier.sealed_token)
        heard_before = bool(supplier.heard_at and (supplier.url or supplier.dials))
        return Peer(party_id, supplier.url, token, heard_before)


def _secret_key(config: Config, database: Database) -> str:
    if config.secret_key:
        return config.secret_key.get_secret_value()
    if config.key_file:
        return key_from_file(config.key_file)
    if database.file:
        return key_from_file(database.file.with_name(database.file.name + ".key"))
    return key_from_file(Path.home() / ".local" / "state" / "pvcg" / "secret.key")

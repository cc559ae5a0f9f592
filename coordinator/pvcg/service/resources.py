"""What every part of a running coordinator shares: its settings, stores, secrets and lines."""

import threading
from collections.abc import Callable
from pathlib import Path

from coordinator.auctions.calls import Caller
from coordinator.auctions.config import Config
from coordinator.auctions.network import Line, Peer
from coordinator.auctions.tls import tls_context
from coordinator.revenue.addresses import AddressPolicy
from coordinator.storage.auctions import AuctionStore
from coordinator.storage.awards import AwardStore
from coordinator.storage.database import Database, Row
from coordinator.storage.epochs import EpochStore
from coordinator.storage.parties import PartyStore
from coordinator.storage.replicas import ReplicaStore
from coordinator.storage.vault import Vault, key_from_file
from shared.errors import PvcgError


class Resources:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.policy = AddressPolicy(config.allowed_hosts.replace(",", " ").split())
        self._tls = tls_context(config.ca_file, config.client_cert, config.client_key)
        self.database = database = Database(config.database)
        try:
            database.migrate()
            self.vault = Vault(database, _secret_key(config, database))
        except PvcgError:
            database.close()
            raise
        self.parties = PartyStore(database)
        self.auctions = AuctionStore(database)
        self.epochs = EpochStore(database)
        self.awards = AwardStore(database)
        self.replicas = ReplicaStore(database)
        self.work_arrived = threading.Event()
        self.stopping = threading.Event()

    def line(self, wanted: Callable[[], bool] = lambda: True) -> Line:
        return Line(Caller(self.policy, self._tls), lambda: not self.stopping.is_set() and wanted())

    def peer(self, supplier: Row) -> Peer:
        return Peer(supplier.url, self.vault.unseal(supplier.sealed_token))


def _secret_key(config: Config, database: Database) -> str:
    if config.secret_key:
        return config.secret_key.get_secret_value()
    if config.key_file:
        return key_from_file(config.key_file)
    if database.file:
        return key_from_file(database.file.with_name(database.file.name + ".key"))
    return key_from_file(Path.home() / ".local" / "state" / "pvcg" / "secret.key")

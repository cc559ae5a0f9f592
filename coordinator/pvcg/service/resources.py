"""What every part of a running coordinator shares: its settings, stores, secrets and callers."""

import threading
from collections.abc import Callable
from pathlib import Path

from pvcg.service.config import Config
from pvcg.storage.auctions import AuctionStore
from pvcg.storage.awards import AwardStore
from pvcg.storage.database import Database, Row
from pvcg.storage.epochs import EpochStore
from pvcg.storage.parties import PartyStore
from pvcg.storage.replicas import ReplicaStore
from pvcg.storage.vault import Vault, key_from_file
from pvcg.transport.addresses import AddressPolicy
from pvcg.transport.blocking import BlockingCaller
from pvcg.transport.calls import Caller
from pvcg.transport.suppliers import Peer
from pvcg.transport.tls import tls_context
from pvcg_shared.errors import PvcgError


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

    def blocking_caller(self, wanted: Callable[[], bool] = lambda: True) -> BlockingCaller:
        return BlockingCaller(
            Caller(self.policy, self._tls), lambda: not self.stopping.is_set() and wanted()
        )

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

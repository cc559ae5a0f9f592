"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

import copy
import re
import secrets
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite

from pvcg.storage.tables import events, settings
from pvcg_shared.errors import InputError, StorageError

if TYPE_CHECKING:  # its driver is optional
    from pvcg.storage.postgres import BoundedConnection

Row = sa.Row[*tuple[Any, ...]]
TIMEOUT_SECONDS = 20.0
_IDLE_SHARE = 0.75  # of the timeout, for which a transaction may stand idle
_MIGRATION_LOCK = 0x70766367
_MIGRATION_SECONDS = 3600
_POSTGRESQL = re.compile(
    r"postgres(ql)?(\+\w+)?://|(.*\s)?\s*(host(addr)?|dbname|user|password|port|service)\s*="
)
_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_RECENT_IDS = 1000  # among which a transaction that is still open may yet fill a gap
_ROOM_BYTES = 1 << 16  # that the database must be able to take, to count as ready
_CLOCK = sa.text("SELECT extract(epoch FROM clock_timestamp())")
_NOT_ALLOWED = ("42501", "3F000")  # PostgreSQL's codes: no privilege, and no schema to create in
_POOL: dict[str, Any] = {
    "hide_parameters": True,  # they hold reports and tokens
    "pool_size": 10,
    "max_overflow": 20,
    "pool_use_lifo": True,  # the connection that was last used has the warmest caches
}


def sqlite_file(text: str) -> Path:
    """A plain path stands for a SQLite file."""
    try:
        url = sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(
            "database: this is not a valid URL; give sqlite:///FILE or postgresql://USER@HOST/NAME"
        ) from None
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError("database: use sqlite:///FILE or postgresql://USER@HOST/NAME")
    return Path(url.database or "").resolve()


class PerhapsDoneError(StorageError):
    """The database failed during a commit, or after one, so the request may have been carried out.

    Released clients repeat any request after a 503, and after a 504 only those that are safe to.
    """

    http_status = 504


class Database:
    """`actor` is the name under which `note` records events."""

    def __init__(self, address: str, timeout: float = TIMEOUT_SECONDS) -> None:
        self.actor, self._timeout = "the coordinator", timeout
        self.sends_mail = False  # and until it does, no notices are queued
        self._write_failed = threading.Event()  # which all copies share
        self._counted: dict[str, tuple[int, int]] = {}  # by table: an id, and the rows up to it
        self._is_one_request = self._has_committed = False
        self.file = None if _POSTGRESQL.match(address) else sqlite_file(address)
        if self.file:
            _check_sqlite_version()
            url = sa.URL.create("sqlite", database=str(self.file))
            waits = {"connect_args": {"timeout": timeout}, "pool_timeout": timeout}
            self.engine = sa.create_engine(url, **waits, **_POOL)
            sa.event.listen(self.engine, "connect", _tune_sqlite)
        else:
            self.engine = _postgresql_engine(address, timeout)

    def acting_as(self, actor: str) -> Self:
        """Give the same database for the time of one request."""
        other = copy.copy(self)
        other.actor, other._is_one_request = actor, True
        return other

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """No transaction: each statement sees what is committed when it starts."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            original = getattr(error, "orig", error)
            cause = str(original).partition("\n")[0]
            if getattr(original, "sqlstate", None) in _NOT_ALLOWED:
                cause += (
                    "; make this role the database's owner, or GRANT ALL ON SCHEMA public TO it"
                )
            kind = PerhapsDoneError if self._has_committed else StorageError
            raise kind(f"the database is not available: {cause}") from None

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, on disk by the time the block ends."""
        is_commit_unanswered = False
        try:
            with self.read() as connection:
                self._begin(connection)
                yield connection
                is_commit_unanswered = not self.file  # SQLite's commit fails only if it did nothing
                connection.commit()
        except StorageError as error:
            self._write_failed.set()
            if is_commit_unanswered:
                raise PerhapsDoneError(str(error)) from None
            raise
        self._has_committed = self._is_one_request

    def _begin(self, connection: sa.Connection) -> None:
        if self.file:  # take the write lock before reading anything
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:  # a frozen replica must let go of its locks before the others give up
            opening = _driver(connection).opening(_IDLE_SHARE * self._timeout)
            connection.exec_driver_sql(opening)

    def check_room(self) -> None:
        """Raise if writes would fail. One is tried only after another has failed."""
        is_nearly_full = self.file and shutil.disk_usage(self.file.parent).free < _ROOM_BYTES
        if is_nearly_full:
            raise StorageError("the database's disk is full")
        if not self._write_failed.is_set():
            return
        filler = {"key": "room", "value": secrets.token_hex(_ROOM_BYTES // 2)}
        with self.write() as connection:
            connection.execute(self.insert(settings).values(filler).on_conflict_do_nothing())
        with self.write() as connection:
            connection.execute(settings.delete().filter_by(key=filler["key"]))
        self._write_failed.clear()

    def page(
        self, query: sa.Select[*tuple[Any, ...]], limit: int | None, offset: int
    ) -> tuple[Sequence[Row], int]:
        """Those rows of an ordered query, and how many it has in all."""
        count = sa.select(sa.func.count()).select_from(query.order_by(None).subquery())
        with self.read() as connection:
            total = connection.execute(count).scalar_one()
            return connection.execute(query.limit(limit).offset(offset)).all(), total

    def page_of_whole(
        self, query: sa.Select[*tuple[Any, ...]], table: sa.Table, limit: int | None, offset: int
    ) -> tuple[Sequence[Row], int]:
        """As `page`, for all of an append-only table, whose older rows are counted only once."""
        counted_to, count = self._counted.get(table.name, (0, 0))
        counting = sa.select(sa.func.count()).select_from(table)
        with self.read() as connection:
            settled = (connection.scalar(sa.select(sa.func.max(table.c.id))) or 0) - _RECENT_IDS
            if settled > counted_to:
                between = table.c.id.between(counted_to + 1, settled)
                count += connection.execute(counting.where(between)).scalar_one()
                counted_to = settled
                self._counted[table.name] = counted_to, count
            count += connection.execute(counting.where(table.c.id > counted_to)).scalar_one()
            return connection.execute(query.limit(limit).offset(offset)).all(), count

    def now(self, connection: sa.Connection) -> float:
        """By the database's clock, on which all replicas agree."""
        if self.file:
            return time.time()
        return float(connection.execute(_CLOCK).scalar_one())

    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """An insert that can say what happens on a conflict."""
        return sqlite.insert(table) if self.file else postgresql.insert(table)

    def note(
        self, connection: sa.Connection, action: str, details: str, auction_id: str | None = None
    ) -> None:
        """Records an action, in the transaction that does it."""
        about = {"action": action, "details": details, "auction_id": auction_id}
        connection.execute(events.insert().values(at=time.time(), actor=self.actor, **about))

    def migrate(self) -> None:
        config = Config()
        folder = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", folder.replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self.read() as connection:
            if MigrationContext.configure(connection).get_current_revision() == max(known):
                return
        with self.write() as connection:
            if not self.file:  # replicas may start together, and a large table takes a while
                _driver(connection).watchdog.seconds = _MIGRATION_SECONDS
                connection.exec_driver_sql(_driver(connection).idling_limit(_MIGRATION_SECONDS))
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            found = MigrationContext.configure(connection).get_current_revision()
            if found is not None and found not in known:
                raise InputError(
                    f"the database has schema {found}, from a newer release; this one knows "
                    f"{max(known)} at most. Upgrade pvcg. Nothing was changed"
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
        self.engine.dispose()  # and with it the connection that may wait long


def _postgresql_engine(address: str, timeout: float) -> sa.Engine:
    try:
        from pvcg.storage.postgres import connector, watch_pool
    except ImportError:
        raise InputError("database: PostgreSQL needs its driver; install pvcg[postgres]") from None
    waits = {"creator": connector(address, timeout), "pool_timeout": timeout}
    # We store no hstore, and the driver would look that type up with no limit on the wait.
    engine = sa.create_engine("postgresql+psycopg://", use_native_hstore=False, **waits, **_POOL)
    watch_pool(engine)
    return engine


def _check_sqlite_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise InputError(
            f"database: this Python has SQLite {sqlite3.sqlite_version}, and pvcg needs "
            f"{'.'.join(map(str, _OLDEST_SQLITE))} or later. Use PostgreSQL, or a Python that "
            "brings its own SQLite, such as one from `uv python install`"
        )


def _driver(connection: sa.Connection) -> "BoundedConnection":
    return cast("BoundedConnection", connection.connection.driver_connection)


def _tune_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `write` opens transactions itself
    for setting in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {setting}")

"""Connections to PostgreSQL: to a server that takes writes, and with no endless wait."""

import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import psycopg
import sqlalchemy as sa

from pvcg.storage.postgres_address import Settings, each_host, read_settings
from pvcg.storage.watchdog import Watchdog
from pvcg_shared.errors import InputError

FRESH_SECONDS = 0.2  # a connection that worked so lately is not tested before use
_HOLD_ANY_NAME = ("UTF8", "SQL_ASCII")  # the latter stores whatever bytes it is given
# PostgreSQL's default compression makes storing fitted curves four times as slow.
_USE_LZ4 = "SET LOCAL default_toast_compression = lz4"
_HAS_LZ4 = (
    "SELECT 1 FROM pg_settings WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)"
)


class BoundedConnection(psycopg.Connection[Any]):
    """Gives up on a statement, commit or rollback when its watchdog fires."""

    watchdog: Watchdog
    was_writable: bool
    answered_at = 0.0
    has_lz4 = False

    @classmethod
    def open(cls, settings: Settings, seconds: float) -> Self:
        # No prepared statements, and no state outside a transaction: PgBouncer may be in between.
        # `Database.write` opens transactions itself.
        connection = cls.connect(
            **settings, prepare_threshold=None, autocommit=True, cursor_factory=_BoundedCursor
        )
        try:
            connection.watchdog = Watchdog(connection.fileno(), seconds)
            weakref.finalize(connection, connection.watchdog.stop)
            connection.was_writable = connection.is_writable()
        except (OSError, psycopg.Error) as error:
            connection.close()
            raise psycopg.OperationalError(str(error)) from error
        return connection

    def is_writable(self) -> bool:
        return self.execute("SHOW transaction_read_only").fetchone() == ("off",)

    def opening(self, idle_seconds: float) -> str:
        """SQL that begins a transaction, in one round trip.

        Our locks rely on each statement seeing what was committed while it waited for them.
        """
        begin = f"BEGIN ISOLATION LEVEL READ COMMITTED; {self.idling_limit(idle_seconds)}"
        return f"{begin}; {_USE_LZ4}" if self.has_lz4 else begin

    @staticmethod
    def idling_limit(seconds: float) -> str:
        return f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * seconds)}"

    @contextmanager
    def bounded(self) -> Iterator[None]:
        try:
            with self.watchdog.watching():
                yield
        except psycopg.Error:
            if not self.watchdog.has_fired:
                raise
            self.close()
            raise psycopg.OperationalError(f"no answer within {self.watchdog.seconds} s") from None
        if not self.watchdog.has_fired:  # or else the answer came just as the socket was shut
            self.answered_at = time.monotonic()

    def commit(self) -> None:
        with self.bounded():
            super().commit()

    def rollback(self) -> None:
        with self.bounded():
            super().rollback()

    def close(self) -> None:
        super().close()
        if hasattr(self, "watchdog"):
            self.watchdog.stop()


class _BoundedCursor(psycopg.Cursor[Any]):
    connection: BoundedConnection

    def execute(self, *arguments: Any, **options: Any) -> Self:
        with self.connection.bounded():
            return super().execute(*arguments, **options)

    def executemany(self, *arguments: Any, **options: Any) -> None:
        with self.connection.bounded():
            super().executemany(*arguments, **options)


def watch_pool(engine: sa.Engine) -> None:
    """Empties the pool once its server has gone or become read-only, as after a failover."""

    @sa.event.listens_for(engine, "checkout")
    def test_if_idle(connection: BoundedConnection, *_: object) -> None:
        """As `pool_pre_ping`, without its round trip before each query of a busy coordinator."""
        if time.monotonic() - connection.answered_at <= FRESH_SECONDS:
            return
        try:
            writable = connection.is_writable()
        except psycopg.OperationalError as error:
            raise sa.exc.InvalidatePoolError(str(error)) from None
        if connection.was_writable and not writable:
            raise sa.exc.InvalidatePoolError("the server has become read-only")

    @sa.event.listens_for(engine, "handle_error")
    def leave_if_read_only(context: sa.engine.ExceptionContext) -> None:
        if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
            context.is_disconnect = True


def connector(text: str, seconds: float) -> Callable[[], BoundedConnection]:
    settings = read_settings(text)
    user_chose_session = "target_session_attrs" in settings

    def connect() -> BoundedConnection:
        connection = BoundedConnection.open(settings, seconds)
        if not connection.was_writable and not user_chose_session:
            connection.close()
            connection = _find_writable(settings, seconds)
        encoding = connection.info.parameter_status("server_encoding")
        if encoding not in _HOLD_ANY_NAME:
            connection.close()
            raise InputError(
                f"database: its encoding is {encoding}, which cannot hold every name. Use one "
                "made with CREATE DATABASE … ENCODING 'UTF8' TEMPLATE template0"
            )
        connection.has_lz4 = bool(connection.execute(_HAS_LZ4).fetchone())
        return connection

    return connect


def _find_writable(settings: Settings, seconds: float) -> BoundedConnection:
    """libpq's own search comes first, since it tries every address of a name.

    But it believes a server's greeting, and PgBouncer repeats the greeting from before a failover.
    So each host is then asked in turn.
    """
    for attempt in (settings | {"target_session_attrs": "read-write"}, *each_host(settings)):
        with suppress(psycopg.OperationalError):
            connection = BoundedConnection.open(attempt, seconds)
            if connection.was_writable:
                return connection
            connection.close()
    raise psycopg.OperationalError(
        "every server that could be reached is read-only; start or promote a primary, "
        "and list it in the database's address"
    )

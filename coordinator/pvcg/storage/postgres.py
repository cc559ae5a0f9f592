"""Connections to PostgreSQL, on which no wait is endless."""

import time
from collections.abc import Callable
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict

from pvcg_shared.errors import InputError

_CONNECT_SECONDS = 5
FRESH_SECONDS = 0.2  # a connection that worked so lately is not tested before use
_HOLD_ANY_NAME = ("UTF8", "SQL_ASCII")  # the latter stores whatever bytes it is given
# PostgreSQL's default compression makes storing fitted curves four times as slow.
_USE_LZ4 = "SET LOCAL default_toast_compression = lz4"
_HAS_LZ4 = (
    "SELECT 1 FROM pg_settings WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)"
)


class BoundedConnection(psycopg.Connection[Any]):
    """TCP's own timeouts do not help where a stuck proxy acknowledges every packet."""

    seconds: float | None = None
    answered_at = 0.0
    has_lz4 = False

    def opening(self, idle_seconds: float) -> str:
        """SQL that begins a transaction, in one round trip."""
        return "; ".join(["BEGIN", self.idling_limit(idle_seconds), *[_USE_LZ4] * self.has_lz4])

    @staticmethod
    def idling_limit(seconds: float) -> str:
        return f"SET LOCAL idle_in_transaction_session_timeout = {round(1000 * seconds)}"

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        try:
            answer = super().wait(gen, interval, timeout or self.seconds)
        except psycopg.errors._WaitTimeout:
            self.pgconn.finish()
            raise psycopg.OperationalError(f"no answer within {self.seconds} s") from None
        self.answered_at = time.monotonic()
        return answer


def watch_pool(engine: sa.Engine) -> None:
    """As `pool_pre_ping`, without its round trip before each query of a busy coordinator."""

    @sa.event.listens_for(engine, "checkout")
    def test_if_idle(connection: BoundedConnection, *_: object) -> None:
        if time.monotonic() - connection.answered_at > FRESH_SECONDS:
            try:
                connection.execute("")
            except psycopg.OperationalError as error:
                raise sa.exc.InvalidatePoolError(str(error)) from None


def read_settings(text: str) -> dict[str, Any]:
    """From a URL, with one host or several, or from libpq's `host=… dbname=…`."""
    settings = _from_plain_url(text)
    if settings is None:
        try:
            settings = conninfo_to_dict(text.replace("postgresql+psycopg://", "postgresql://", 1))
        except psycopg.Error:  # its message may quote the password
            raise InputError("database: this is not a valid PostgreSQL address") from None
    if not settings.get("dbname") and "service" not in settings:
        raise InputError("database: name the database, as in postgresql://USER@HOST/NAME")
    return {"connect_timeout": _CONNECT_SECONDS, **settings, "client_encoding": "utf8"}


def _from_plain_url(text: str) -> dict[str, Any] | None:
    """SQLAlchemy reads these first, since it bears with signs in a password that libpq does not."""
    try:
        url = sa.make_url(text).set(drivername="postgresql+psycopg")
        if "," in (url.host or ""):
            return None
        return dict(url.get_dialect()().create_connect_args(url)[1])
    except (sa.exc.ArgumentError, ValueError):
        return None


def connector(text: str, seconds: float) -> Callable[[], BoundedConnection]:
    settings = read_settings(text)

    def connect() -> BoundedConnection:
        # No prepared statements, and no state outside a transaction: PgBouncer may be in between.
        connection = BoundedConnection.connect(**settings, prepare_threshold=None)
        connection.autocommit = True  # `Database.write` opens transactions itself
        connection.seconds = seconds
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

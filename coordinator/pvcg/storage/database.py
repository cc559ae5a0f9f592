"""Connections, transactions and migrations, on SQLite or PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite

from pvcg_shared.errors import InputError, StorageError

Row = sa.Row[*tuple[Any, ...]]
_MIGRATION_LOCK = 0x70766367


def parse_url(text: str) -> sa.URL:
    """A plain path stands for a SQLite file."""
    try:
        url = sa.make_url(text) if "://" in text else sa.URL.create("sqlite", database=text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("database: this is not a valid URL") from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError("database: use sqlite:///FILE or postgresql://USER@HOST/NAME")
    return sa.URL.create("sqlite", database=str(Path(url.database or "").resolve()))


class Database:
    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.file = Path(self.url.database or "") if self.url.drivername == "sqlite" else None
        self.engine = sa.create_engine(
            self.url,
            hide_parameters=True,  # they hold reports and tokens
            pool_size=10,
            max_overflow=20,
            pool_pre_ping=not self.file,
            connect_args={"timeout": 30} if self.file else {"connect_timeout": 5},
        )
        sa.event.listen(self.engine, "connect", _tune_sqlite if self.file else _tune_postgresql)

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise StorageError(f"the database is not available: {cause}") from None

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, on disk by the time the block ends."""
        with self.read() as connection:
            if self.file:  # take the write lock before reading anything
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        """An insert that can say what happens on a conflict."""
        return sqlite.insert(table) if self.file else postgresql.insert(table)

    def migrate(self) -> None:
        config = Config()
        folder = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", folder.replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self.write() as connection:
            if not self.file:  # replicas may start together
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            found = MigrationContext.configure(connection).get_current_revision()
            if found is not None and found not in known:
                raise InputError(
                    f"the database has schema {found}, from a newer release; this one knows "
                    f"{max(known)} at most. Upgrade pvcg. Nothing was changed"
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def _tune_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None  # `write` opens transactions itself
    for setting in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {setting}")


def _tune_postgresql(connection: Any, _: Any) -> None:
    # A frozen replica must not hold its row locks for ever.
    connection.execute("SET idle_in_transaction_session_timeout = '15s'")
    connection.commit()

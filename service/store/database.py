"""The SQLite file, its format version and its transactions."""

import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_data_path

from service.refusals.exceptions import Conflict, NotFound, StoreError

FILE_NAME = "echodrive.sqlite3"
_APPLICATION_ID = int.from_bytes(b"EcDr", "big")
# How long a transaction waits for another program's lock on the store, such as a backup's, unless told otherwise.
PATIENCE_S = 60.0

# Entry n takes a store from format n to n + 1. Released entries never change.
_MIGRATIONS = (
    (
        """CREATE TABLE experiments (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, request TEXT NOT NULL,
            body TEXT NOT NULL, shot BLOB NOT NULL, trace BLOB NOT NULL)""",
        """CREATE TABLE designs (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, name TEXT UNIQUE, body TEXT NOT NULL)""",
        """CREATE TABLE datasets (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, body TEXT NOT NULL,
            arrays BLOB NOT NULL, originals BLOB NOT NULL)""",
        """CREATE TABLE comparisons (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, body TEXT NOT NULL,
            experiment_id TEXT NOT NULL REFERENCES experiments ON DELETE CASCADE,
            dataset_id TEXT NOT NULL REFERENCES datasets)""",
        """CREATE TABLE calibrations (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, body TEXT NOT NULL)""",
        "CREATE TABLE actions (id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL)",
        """CREATE TABLE jobs (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, state TEXT NOT NULL,
            body TEXT NOT NULL)""",
    ),
)
FORMAT_VERSION = len(_MIGRATIONS)


def default_folder() -> Path:
    return user_data_path("echodrive", appauthor=False)


def claim(folder: Path) -> BaseFileLock:
    """Lock the folder for one service. The system lets go of the lock if the process dies."""
    _make(folder)
    lock = FileLock(folder / "echodrive.lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"another echodrive is serving {folder}; stop it, or give another --data-dir") from None
    except OSError as error:
        raise StoreError(f"cannot write in the data folder {folder}: {error.strerror}") from error
    return lock


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot make the data folder {folder}: {error.strerror}") from error


def new_id() -> str:
    return uuid.uuid4().hex


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Database:
    """Safe to use from any thread: each transaction has a connection of its own."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        _make(folder)
        self._migrate()

    @contextmanager
    def transaction(self, patience_s: float = PATIENCE_S) -> Iterator[sqlite3.Connection]:
        """Open a transaction that commits on leaving, and is on the disk by then.

        Args:
            patience_s: How long to wait for someone else's lock on the store.

        Raises:
            StoreError: If the store stays locked, is full or is broken. Nothing was changed.
        """
        try:
            with closing(sqlite3.connect(self.path, timeout=patience_s)) as connection, connection:
                connection.execute("PRAGMA synchronous = FULL")
                connection.execute("PRAGMA foreign_keys = ON")
                yield connection
        except sqlite3.IntegrityError as error:
            raise Conflict(
                "this clashes with what is stored: a comparison needs its experiment and its dataset"
            ) from error
        except sqlite3.Error as error:
            full = getattr(error, "sqlite_errorname", "") in ("SQLITE_FULL", "SQLITE_IOERR_WRITE")
            cause = "its disk is full, so free some space" if full else str(error)
            raise StoreError(f"the store {self.path} cannot be used: {cause}. Nothing in it was changed") from error

    def put(self, table: str, *, patience_s: float = PATIENCE_S, **columns: Any) -> None:
        """Add a row, or change the one with that id. `patience_s` is as for `transaction`."""
        names, changes = ", ".join(columns), ", ".join(f"{name} = excluded.{name}" for name in columns)
        marks = ", ".join("?" * len(columns))
        with self.transaction(patience_s) as connection:
            statement = f"INSERT INTO {table} ({names}) VALUES ({marks}) ON CONFLICT (id) DO UPDATE SET {changes}"
            connection.execute(statement, tuple(columns.values()))

    def get(self, table: str, key: str, column: str) -> Any:
        with self.transaction() as connection:
            row = connection.execute(f"SELECT {column} FROM {table} WHERE id = ?", (key,)).fetchone()
        if row is None:
            raise NotFound(f"there is no {table.removesuffix('s')} with the id {key[:80]!r}")
        return row[0]

    def delete(self, table: str, key: str) -> None:
        self.get(table, key, "id")
        with self.transaction() as connection:
            connection.execute(f"DELETE FROM {table} WHERE id = ?", (key,))

    def _migrate(self) -> None:
        with self.transaction() as connection:
            version, owner, tables = (
                connection.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA user_version",
                    "PRAGMA application_id",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
            if tables and owner != _APPLICATION_ID:
                raise StoreError(f"{self.path} belongs to another program, and was left as it is; use another folder")
            if version > FORMAT_VERSION:
                raise StoreError(
                    f"{self.path} has format {version}, and this echodrive reads up to {FORMAT_VERSION}. "
                    "It was left as it is; upgrade echodrive, or use another folder"
                )
            if version < FORMAT_VERSION:
                connection.execute("BEGIN IMMEDIATE")
                for statements in _MIGRATIONS[version:]:
                    for statement in statements:
                        connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

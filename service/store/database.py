"""The SQLite file and its transactions.

SQLite locks the whole file to write, and `start` must record itself promptly. So a large value is written, read and
deleted a piece at a time, each in a transaction of its own, and other transactions go first.
"""

import logging
import shutil
import sqlite3
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from service.refusals import Conflict, DiskFull, NotFound, StoreError
from service.store.folder import give_up_spare_room, keep_spare_room, make_folder
from service.store.formats import migrate
from service.store.pieces import PIECE_BYTES, StoredFile, in_pieces

FILE_NAME = "echodrive.sqlite3"
PATIENCE_S = 60.0
"""How long a transaction waits for another program's lock on the store, such as a backup's, unless told otherwise."""

# SQLite tries a lock again at least every 0.1 s, so a transaction that is waiting gets it within this pause.
_GIVING_WAY_S = 0.15
# Pages of 4 kB that one transaction hands back to the disk. On a full disk its journal must fit in the spare room.
_PAGES_AT_ONCE, _PAGES_ON_A_FULL_DISK = 1024, 128
_FULL = ("SQLITE_FULL", "SQLITE_IOERR_WRITE")

_log = logging.getLogger("echodrive")


def new_id() -> str:
    """An id for a new row."""
    return uuid.uuid4().hex


def now() -> str:
    """The time in UTC, as it is stored."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Database:
    """The store in a folder, which is made or migrated as needed. Safe to use from any thread.

    Every method raises `StoreError` if the store stays locked, is broken or cannot grow, and `NotFound` for an id that
    is not in the table.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._open_transactions, self._quiet = 0, threading.Condition()
        self._stepping, self._deleting = threading.Lock(), threading.Lock()
        make_folder(folder)
        with self.transaction() as connection:
            migrate(connection, self.path)

    @contextmanager
    def transaction(self, patience_s: float = PATIENCE_S) -> Iterator[sqlite3.Connection]:
        """Open a transaction that commits on leaving, and is on the disk by then. If it fails, nothing was changed.

        Args:
            patience_s: How long to wait for someone else's lock on the store.
        """
        with self._quiet:
            self._open_transactions += 1
        try:
            with closing(sqlite3.connect(self.path, timeout=patience_s)) as connection, connection:
                # Some builds of SQLite overwrite what they delete, through a journal that is as large.
                for setting in ("synchronous = FULL", "foreign_keys = ON", "secure_delete = OFF"):
                    connection.execute(f"PRAGMA {setting}")
                yield connection
        except sqlite3.IntegrityError as error:
            raise Conflict(
                "this clashes with what is stored: a comparison or a tune-up needs its experiment and its dataset"
            ) from error
        except sqlite3.Error as error:
            full = getattr(error, "sqlite_errorname", "") in _FULL
            kind, cause = (DiskFull, "its disk is full, so free some space") if full else (StoreError, str(error))
            raise kind(f"the store {self.path} cannot be used: {cause}. Nothing in it was changed") from error
        finally:
            with self._quiet:
                self._open_transactions -= 1
                self._quiet.notify_all()

    def put(self, table: str, patience_s: float = PATIENCE_S, /, **columns: Any) -> None:
        """Add a row, or change the one with that id.

        Args:
            table: The name of the table.
            patience_s: How long to wait for someone else's lock on the store.
            columns: The values, with `id` among them. For a new row, a large one may be an iterator of bytes. Its
                pieces are written first and the row last, so the row exists whole or not at all.
        """
        key, large = columns["id"], [name for name, value in columns.items() if isinstance(value, Iterator)]
        names, changes = ", ".join(columns), ", ".join(f"{name} = excluded.{name}" for name in columns)
        marks = ", ".join("?" * len(columns))
        statement = f"INSERT INTO {table} ({names}) VALUES ({marks}) ON CONFLICT (id) DO UPDATE SET {changes}"
        try:
            for name in large:
                columns[name] = self._put_pieces(key, name, columns[name])
            with self.transaction(patience_s) as connection:
                connection.execute(statement, tuple(columns.values()))
        except BaseException:
            if large:
                self._free([key])
            raise

    def get(self, table: str, key: str, column: str) -> Any:
        """The value in one column of the row with the id `key`. For one that may be large, use `open`."""
        with self.transaction() as connection:
            return _cell(connection, table, key, column)

    def open(self, table: str, key: str, column: str) -> StoredFile:
        """A column of bytes as a file. The store is not locked between reads."""
        with self.transaction() as connection:
            in_row = _cell(connection, table, key, f"length({column})")
            query = "SELECT sum(length(data)), max(length(data)) FROM pieces WHERE owner = ? AND name = ?"
            total, longest = connection.execute(query, (key, column)).fetchone()

        def fetch(number: int) -> bytes:
            with self.transaction() as connection:
                connection.execute("BEGIN")
                row = _cell(connection, table, key, "rowid")  # it may have been deleted meanwhile
                if in_row:
                    with connection.blobopen(table, column, row, readonly=True) as blob:
                        blob.seek(number * PIECE_BYTES)
                        return blob.read(PIECE_BYTES)
                query = "SELECT data FROM pieces WHERE owner = ? AND name = ? AND number = ?"
                return b"".join(data for (data,) in connection.execute(query, (key, column, number)))

        return StoredFile(in_row, PIECE_BYTES, fetch) if in_row else StoredFile(total or 0, longest or 1, fetch)

    def delete(self, table: str, key: str) -> None:
        """Remove a row, and give its space back to the disk. This works on a full disk too."""
        self.get(table, key, "id")
        statement = f"DELETE FROM {table} WHERE id = ?"
        with self._deleting:
            try:
                with self._step() as connection:
                    connection.execute(statement, (key,))
            except DiskFull:
                give_up_spare_room(self.path.parent)
                with self._step() as connection:
                    connection.execute(statement, (key,))
        self._free([key])

    def tidy(self) -> None:
        """Free the pieces that a crash left without a row, and make a store from format 1 able to shrink.

        Call it only while holding the folder's `claim`, and before serving. What fails is logged and tried next time.
        """
        try:
            with self.transaction() as connection:
                owners = "SELECT id FROM experiments UNION ALL SELECT id FROM datasets"
                rows = connection.execute(f"SELECT DISTINCT owner FROM pieces WHERE owner NOT IN ({owners})").fetchall()
            self._free([key for (key,) in rows])
            self._make_shrinkable()
        except StoreError as error:
            _log.warning("The store could not be tidied, so deleting may free no disk space yet: %s", error)

    def _make_shrinkable(self) -> None:
        with self.transaction() as connection:
            if _pragma(connection, "auto_vacuum"):
                return
            pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
            needed = 2 * pages * _pragma(connection, "page_size")  # a copy, and the journal while that is put back
            if shutil.disk_usage(self.path.parent).free < needed:
                raise DiskFull(f"rewriting it once needs {needed / 1e6:.0f} MB of free disk space")
            connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")

    @contextmanager
    def _step(self) -> Iterator[sqlite3.Connection]:
        """One of a long run of transactions. SQLite's lock has no queue, so without a pause others would starve."""
        with self._stepping:
            with self._quiet:
                self._quiet.wait_for(lambda: not self._open_transactions, _GIVING_WAY_S)
            with self.transaction() as connection:
                yield connection

    def _put_pieces(self, key: str, name: str, stream: Iterable[bytes]) -> bytes:
        """Returns what goes in the row itself: the whole value if it is less than a piece, and otherwise nothing."""
        for number, piece in enumerate(in_pieces(stream, PIECE_BYTES)):
            if number == 0 and len(piece) < PIECE_BYTES:
                return piece
            with self._step() as connection:
                connection.execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", (key, name, number, piece))
        return b""

    def _free(self, keys: list[str]) -> None:
        """Remove the pieces of rows that do not exist, and shrink the file. `tidy` finishes what fails here."""
        with self._deleting:
            try:
                try:
                    self._shrink(keys, _PAGES_AT_ONCE)
                except DiskFull:
                    give_up_spare_room(self.path.parent)
                    self._shrink(keys, _PAGES_ON_A_FULL_DISK)
            except StoreError as error:
                _log.warning("Disk space could not be given back yet: %s", error)
            keep_spare_room(self.path.parent)

    def _shrink(self, keys: list[str], pages: int) -> None:
        one_piece = "DELETE FROM pieces WHERE rowid = (SELECT max(rowid) FROM pieces WHERE owner = ?)"
        while True:
            with self._step() as connection:
                if _pragma(connection, "auto_vacuum") and _pragma(connection, "freelist_count"):
                    connection.executescript(f"PRAGMA incremental_vacuum({pages})")
                elif not any(connection.execute(one_piece, (key,)).rowcount for key in keys):
                    return


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def _cell(connection: sqlite3.Connection, table: str, key: str, expression: str) -> Any:
    row = connection.execute(f"SELECT {expression} FROM {table} WHERE id = ?", (key,)).fetchone()
    if row is None:
        raise NotFound(f"there is no {table.removesuffix('s')} with the id {key[:80]!r}")
    return row[0]

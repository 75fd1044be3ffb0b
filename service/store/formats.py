"""The formats of the store, and how what an older release stored is read today."""

import json
import sqlite3
from pathlib import Path
from typing import Any

from service.refusals import StoreError

_APPLICATION_ID = int.from_bytes(b"EcDr", "big")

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
    (
        """CREATE TABLE pieces (
            owner TEXT NOT NULL, name TEXT NOT NULL, number INTEGER NOT NULL, data BLOB NOT NULL,
            PRIMARY KEY (owner, name, number))""",
    ),
    (
        """CREATE TABLE tuneups (
            id TEXT PRIMARY KEY, created TEXT NOT NULL, summary TEXT NOT NULL, state TEXT NOT NULL,
            experiment_id TEXT REFERENCES experiments, dataset_id TEXT REFERENCES datasets,
            body TEXT NOT NULL, notes TEXT NOT NULL, rig_file TEXT, report TEXT, plan TEXT)""",
    ),
)
FORMAT_VERSION = len(_MIGRATIONS)


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Bring a store to the newest format, within one transaction that the caller commits.

    Raises:
        StoreError: If the file at `path` is another program's, or of a newer format. It is left as it is.
    """
    if _format(connection, path) == FORMAT_VERSION:
        return
    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")  # acts on a new file only; `Database.tidy` converts others
    connection.execute("BEGIN IMMEDIATE")
    for statements in _MIGRATIONS[_format(connection, path) :]:  # another process may have come first
        for statement in statements:
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _format(connection: sqlite3.Connection, path: Path) -> int:
    queries = "PRAGMA user_version", "PRAGMA application_id", "SELECT count(*) FROM sqlite_master"
    version, owner, tables = (connection.execute(query).fetchone()[0] for query in queries)
    if tables and owner != _APPLICATION_ID:
        raise StoreError(f"{path} belongs to another program, and was left as it is; use another folder")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format {version}, and this echodrive reads up to {FORMAT_VERSION}. "
            "It was left as it is; upgrade echodrive, or use another folder"
        )
    return int(version)


def lacks_initial_state(text: str) -> bool:
    """Whether this stored JSON, with every default filled in, is from before sequences had an `initial_state`."""
    return '"initial_state":' not in text


def with_initial_state(text: str) -> str:
    """Stored JSON in which every sequence and design goal states its `initial_state`.

    Format 1 had no such field, and its figures are those of `saturated`. Today's default, `steady`, would put them
    beside a request that gives other figures.

    >>> with_initial_state('{"sequence": {"kind": "hahn"}}')
    '{"sequence":{"kind":"hahn","initial_state":"saturated"}}'
    """
    if not lacks_initial_state(text) or '"sequence":' not in text:
        return text
    return json.dumps(json.loads(text, object_hook=_saturated), ensure_ascii=False, separators=(",", ":"))


def _saturated(parent: dict[str, Any]) -> dict[str, Any]:
    for name, mark in (("sequence", "kind"), ("request", "goal")):
        if isinstance(part := parent.get(name), dict) and mark in part:
            part["initial_state"] = "saturated"
    return parent

"""The log of everything that was done to the instrument."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from service.instrument.alerts import tell
from service.store.database import Database, new_id, now

Action = Literal["upload", "start", "stop", "shutdown"]

_STORE_PATIENCE_S = 0.5
"""How long one write waits for a locked store, and how long the writer rests after a write has failed."""
_MOST_UNWRITTEN = 10_000
"""Entries that are kept in memory while the store cannot be written. They take a few megabytes."""
_FLUSH_S = 2.0
"""How long a reader of the log, or a service that is ending, waits for unwritten entries."""


class Entry:
    """One action. It is logged as `unknown` when it begins, and stays so if the service does not outlive it."""

    def __init__(self, journal: "Journal", fields: dict[str, Any]) -> None:
        self._journal, self._began = journal, time.monotonic()
        self.key, self.created, self.fields = new_id(), now(), fields | {"outcome": "unknown"}

    def end(self, error: Exception | None = None, **fields: Any) -> None:
        """Log the outcome, which is a failure if there is an `error`. A later call replaces it."""
        outcome = {"outcome": "failed", "error": str(error)} if error else {"outcome": "done"}
        self.fields = self.fields | fields | outcome | {"duration_s": time.monotonic() - self._began}
        self._journal.add(self)


class Journal:
    """Takes entries at once, and writes them to the store in order from a thread of its own.

    A store that is slow, locked or full therefore never holds up a stop. Its entries are written when it can take them.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._unwritten: dict[str, Entry] = {}
        self._closed = False
        self.trouble: str | None = None
        """Why the last write failed, or None if it did not."""

    def keep_in(self, database: Database) -> None:
        """Begin to write. The journal exists before the store does, because a restart switches off first."""
        threading.Thread(target=self._write_all, args=(database,), name="journal", daemon=True).start()

    def begin(self, action: Action, **fields: Any) -> Entry:
        """Log that `action` has begun. The `fields` are those of an item of `GET /v1/awg/log`."""
        entry = Entry(self, {"action": action, "experiment_id": None, **fields})
        self.add(entry)
        return entry

    @contextmanager
    def entry(self, action: Action, **fields: Any) -> Iterator[Entry]:
        """Log a block as one action, which has failed if the block raises."""
        entry = self.begin(action, **fields)
        try:
            yield entry
        except Exception as error:
            entry.end(error)
            raise
        entry.end()

    def add(self, entry: Entry) -> None:
        """Queue a new or changed entry for the store."""
        with self._changed:
            self._unwritten[entry.key] = entry
            if len(self._unwritten) > _MOST_UNWRITTEN:
                del self._unwritten[next(iter(self._unwritten))]
            self._changed.notify_all()

    def written(self, entry: Entry, wait_s: float) -> bool:
        """Whether `entry` is on the disk, after waiting up to `wait_s` for that."""
        with self._changed:
            return self._changed.wait_for(lambda: entry.key not in self._unwritten, wait_s)

    def flush(self) -> bool:
        """Wait briefly for every entry to reach the disk, and say whether they did."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._unwritten, _FLUSH_S)

    def close(self) -> None:
        """End the writer. Entries that the store would not take go to the service's own log."""
        if not self.flush():
            lost = [entry.fields for entry in list(self._unwritten.values())]
            tell(f"These actions are not in the store ({self.trouble}): {lost}")
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _write_all(self, database: Database) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unwritten or self._closed)
                if self._closed:
                    return
                entry = next(iter(self._unwritten.values()))
            self._write(database, entry)

    def _write(self, database: Database, entry: Entry) -> None:
        fields = entry.fields
        try:
            database.put("actions", _STORE_PATIENCE_S, id=entry.key, created=entry.created, summary=json.dumps(fields))
        except Exception as error:  # whatever the cause, the writer must live on
            self.trouble = str(error)
            time.sleep(_STORE_PATIENCE_S)
            return
        with self._changed:
            self.trouble = None
            if entry.fields is fields:  # otherwise it has ended meanwhile, and must be written again
                self._unwritten.pop(entry.key, None)
            self._changed.notify_all()


def left_running_without_mark(database: Database) -> bool:
    """Whether the log ends in a start by a release that left no marks. Its entries name no `resource`."""
    query = """SELECT json_extract(summary, '$.action'), json_extract(summary, '$.resource') FROM actions
        WHERE json_extract(summary, '$.action') = 'start' OR json_extract(summary, '$.outcome') = 'done'
        ORDER BY rowid DESC LIMIT 1"""
    with database.transaction() as connection:
        return bool(connection.execute(query).fetchall() == [("start", None)])

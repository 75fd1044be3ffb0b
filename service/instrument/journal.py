"""The log of everything that was done to the instrument."""

import json
import logging
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Literal

from service.refusals.exceptions import StoreError
from service.store.database import Database, new_id, now

Action = Literal["upload", "start", "stop", "shutdown"]

_log = logging.getLogger("echodrive")


class Journal:
    """Written from a thread of its own, so that a slow or full disk never holds up a stop."""

    def __init__(self, database: Database) -> None:
        self._database, self._writer = database, ThreadPoolExecutor(1, "journal")

    @contextmanager
    def entry(self, action: Action, experiment_id: str | None) -> Iterator[dict[str, Any]]:
        """Logs the beginning too, so that an action that the service did not outlive shows as `unknown`."""
        key, created, began = new_id(), now(), time.monotonic()
        fields: dict[str, Any] = {"action": action, "experiment_id": experiment_id, "outcome": "unknown"}
        self._writer.submit(self._write, key, created, dict(fields))
        if action == "start":  # on the disk before an output comes on, for `left_running`
            self.flush()
        try:
            yield fields
            fields["outcome"] = "done"
        except Exception as error:
            fields |= {"outcome": "failed", "error": str(error)}
            raise
        finally:
            self._writer.submit(self._write, key, created, fields | {"duration_s": time.monotonic() - began})

    def left_running(self) -> bool:
        """Whether the last service on this store ended without confirming that a start was stopped."""
        query = """SELECT json_extract(summary, '$.action') FROM actions
            WHERE json_extract(summary, '$.action') = 'start' OR json_extract(summary, '$.outcome') = 'done'
            ORDER BY rowid DESC LIMIT 1"""
        with self._database.transaction() as connection:
            return bool(connection.execute(query).fetchall() == [("start",)])

    def flush(self) -> None:
        self._writer.submit(lambda: None).result()

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, key: str, created: str, fields: dict[str, Any]) -> None:
        try:
            self._database.put("actions", id=key, created=created, summary=json.dumps(fields))
        except StoreError as error:
            _log.error("Could not log %s: %s", fields, error)

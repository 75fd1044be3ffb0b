"""Files that say which AWGs may have their outputs on.

A mark is written before an output comes on, and removed once "off" is confirmed. It holds all that is needed to switch
that AWG off, so it still works when the store or the rig file is broken, or when the rig names another AWG.
"""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from drivers import Awg, awg_profile, open_awg
from service.store.database import new_id

FOLDER_NAME = "outputs-on"


class Address(BaseModel):
    """How to reach one AWG: these three fields of a rig's `awg` section."""

    model: str
    resource: str
    profile: dict[str, Any] = {}

    def __str__(self) -> str:
        return f"the {self.model} at {self.resource}"

    def is_at(self, resource: str) -> bool:
        """Whether `resource` is this address. VISA ignores letter case."""
        return self.resource.casefold() == resource.casefold()

    def driver(self) -> Awg:
        """A driver that connects at first use. Raises `ValueError` for an unknown model or profile fact."""
        return open_awg(self.model, self.resource, profile=awg_profile(self.model, self.profile))


def marks_in(data_dir: Path) -> dict[Path, Address | None]:
    """Every mark in a data folder with its address, which is None if the file cannot be read."""
    marks: dict[Path, Address | None] = {}
    for path in sorted((data_dir / FOLDER_NAME).glob("*.json")):
        try:
            marks[path] = Address.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            marks[path] = None
    return marks


def remove_mark(path: Path) -> None:
    """A mark that cannot be removed only makes the next service switch off once more."""
    with suppress(OSError):
        path.unlink()


class Mark:
    """This service's own mark. It is written and removed in order in the background, so a slow disk delays no stop."""

    def __init__(self, data_dir: Path, address: Address) -> None:
        self._path, self._address = data_dir / FOLDER_NAME / f"{new_id()}.json", address
        self._disk = ThreadPoolExecutor(1, "mark")
        self.is_set = False
        """Whether this service may have switched the outputs on since they were last confirmed off."""

    def set(self) -> Future[None]:
        """Write the mark. The future is done once it is on the disk, and holds the `OSError` if that fails."""
        self.is_set = True
        return self._disk.submit(self._write)

    def clear(self) -> None:
        """Remove the mark, because the outputs are confirmed off."""
        if self.is_set:
            self.is_set = False
            self._disk.submit(remove_mark, self._path)

    def flush(self) -> None:
        """Finish what is queued for the disk."""
        self._disk.submit(lambda: None).result()

    def _write(self) -> None:
        if self._address.resource == "simulated" or self._path.exists():  # a simulated AWG ends with the service
            return
        self._path.parent.mkdir(exist_ok=True)
        draft = self._path.parent / "draft"
        with draft.open("w", encoding="utf-8") as file:
            file.write(self._address.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        for folder in self._path.parents[:2]:
            _sync(folder)


def _sync(folder: Path) -> None:
    """Make a new name in the folder survive a power cut. Windows cannot open a folder, and journals names itself."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

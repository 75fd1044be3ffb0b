"""The data folder: where it is, who may serve from it, and the room that is kept on its disk."""

import os
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_data_path

from service.refusals import StoreError

SPARE_NAME = "echodrive.spare"
# SQLite needs a journal even to delete. That of the largest dataset takes about 1 MB.
_SPARE_BYTES = 4 << 20


def default_folder() -> Path:
    """The data folder of a user who names none."""
    return user_data_path("echodrive", appauthor=False)


def make_folder(folder: Path) -> None:
    """Make the folder if it is missing, or raise `StoreError`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot make the data folder {folder}: {error.strerror}") from error


def claim(folder: Path) -> BaseFileLock:
    """Lock the folder for one service, or raise `StoreError`. The system lets go of the lock if the process dies."""
    make_folder(folder)
    lock = FileLock(folder / "echodrive.lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise StoreError(f"another echodrive is serving {folder}; stop it, or give another --data-dir") from None
    except OSError as error:
        raise StoreError(f"cannot write in the data folder {folder}: {error.strerror}") from error
    return lock


def keep_spare_room(folder: Path) -> None:
    """Occupy a little of the disk, or as much of that as is free, to give up when a deletion needs it."""
    with suppress(OSError), (folder / SPARE_NAME).open("ab", buffering=0) as file:
        file.write(os.urandom(max(0, _SPARE_BYTES - file.tell())))  # zeros take no room on a disk that compresses


def give_up_spare_room(folder: Path) -> None:
    """Free what `keep_spare_room` occupies."""
    with suppress(OSError):
        (folder / SPARE_NAME).unlink()

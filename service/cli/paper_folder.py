"""The folder that `echodrive paper` fills. It replaces only files that it wrote, and that nobody has changed."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path

from pulses import InputError

RECORD = "echodrive-paper.json"
_KEY = "sha256_of_files_written_by_echodrive_paper"


class OutputFolder:
    """A folder with a record of the checksums of the files that were written to it."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        """Raises `InputError` if the folder cannot be written, or if one of the names is taken."""
        self._path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._digests = self._read_record()
            self._check(names)
            self._write_record()
        except OSError as error:
            raise self._unusable(error) from None

    def write(self, name: str, content: bytes) -> None:
        """Write one file. Raises `InputError` if that fails, or if the name has been taken meanwhile."""
        try:
            self._check([name])
            (self._path / name).write_bytes(content)
            self._digests[name] = _digest(content)
            self._write_record()
        except OSError as error:
            raise self._unusable(error) from None

    def _check(self, names: Iterable[str]) -> None:
        if taken := [name for name in names if os.path.lexists(self._path / name) and not self._is_own(name)]:
            raise self._in_the_way(taken)

    def _is_own(self, name: str) -> bool:
        file = self._path / name
        return name in self._digests and _is_plain(file) and _digest(file.read_bytes()) == self._digests[name]

    def _read_record(self) -> dict[str, str]:
        file = self._path / RECORD
        if not os.path.lexists(file):
            return {}
        try:
            if _is_plain(file):
                return dict(json.loads(file.read_bytes())[_KEY])
        except (ValueError, KeyError, TypeError):
            pass
        raise self._in_the_way([RECORD])

    def _write_record(self) -> None:
        (self._path / RECORD).write_text(json.dumps({_KEY: self._digests}, indent=2) + "\n", encoding="utf-8")

    def _in_the_way(self, names: list[str]) -> InputError:
        message = (
            f"{self._path} holds {', '.join(names)}, which this command did not write or which changed since; "
            "move what is in the way, or name another folder"
        )
        return InputError("folder", message, value=str(self._path))

    def _unusable(self, error: OSError) -> InputError:
        message = f"cannot write {error.filename or self._path} ({error.strerror}); name another folder"
        return InputError("folder", message, value=str(self._path))


def _is_plain(file: Path) -> bool:
    return file.is_file() and not file.is_symlink()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

"""Keeps compiled kernels on disk, in the place of Numba's own cache.

Numba's cache notices only changes to the kernel's own file, so it would go on running the old version of a function
from `pulses.model`. It also fails at import where no folder can be written, and two processes that compile at once
can mix up its index. Here each file is named after all that it was compiled from, and is written in one atomic step.
There is no index, and a cache that cannot be read or written only costs time.
"""

import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
import platformdirs
from numba.core import caching

from pulses.kernels.fingerprint import fingerprint

_NUMBA: Any = numba
"""Its internals have no annotations."""
_STALE_AFTER_S = 7 * 86400
"""Other versions of a kernel are kept this long, since two installations may share a folder."""


def cache_folders() -> Iterator[Path]:
    """Where kernels are looked for, in order. A new one is saved in the first folder that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "echodrive"
    yield Path(__file__).parent / "__pycache__"
    with suppress(OSError, KeyError, RuntimeError):  # an account without a home
        if (personal := platformdirs.user_cache_path("echodrive", appauthor=False)).is_absolute():
            yield personal / "kernels"


class KernelCache(caching.NullCache):
    """The cache of one kernel. Numba calls its two methods round each compilation."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel as it was compiled for these types of arguments, or None."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in cache_folders():
            with suppress(Exception):  # a missing or damaged file is compiled anew
                saved = pickle.loads((folder / name).read_bytes())
                return _NUMBA.core.compiler.CompileResult._rebuild(target_context, *saved)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a compiled kernel, unless it holds addresses that are valid in this process only."""
        if cres.library.has_dynamic_globals:
            return
        name, content = self._file_name(sig, cres.codegen), _NUMBA.core.serialize.dumps(cres._reduce())
        for folder in cache_folders():
            with suppress(OSError):
                _write(folder / name, content)
                self._remove_stale(folder)
                return

    @cached_property
    def _source(self) -> str:
        return fingerprint(self._kernel, sys.version, numba.__version__, llvmlite.__version__, np.__version__)

    @property
    def _stem(self) -> str:
        return f"{self._kernel.__module__.rpartition('.')[2]}.{self._kernel.__name__}"

    def _file_name(self, sig: Any, codegen: Any) -> str:
        arguments, _ = _NUMBA.core.sigutils.normalize_signature(sig)
        target = fingerprint(arguments, codegen.magic_tuple(), _NUMBA.config.BOUNDSCHECK)
        return f"{self._stem}-{self._source}-{target}.kernel"

    def _remove_stale(self, folder: Path) -> None:
        for path in folder.glob(f"{self._stem}-*"):
            with suppress(OSError):
                if self._source not in path.name and time.time() - path.stat().st_mtime > _STALE_AFTER_S:
                    path.unlink()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

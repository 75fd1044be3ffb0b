"""Run `parsing` within the memory budget: for a small upload in this thread, and for a large one in another process.

Parsing hundreds of megabytes holds Python's interpreter lock for seconds on end, and a `stop` would wait for it.
Another process can also be ended at once, when the client goes or when it outgrows the budget.
"""

import io
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import psutil
from numpy.typing import NDArray

from drivers import Axis, Dataset, ReadOptions, UnreadableFile
from drivers.readers import MAX_VALUES
from pulses import InputError
from pulses.memory import reserved
from service.operations.budget import checkpoint, hold
from service.operations.json_input import MAX_JSON_BYTES, parse_json, texts_in
from service.operations.uploads import parsing
from service.refusals import printable

LARGE_BYTES = 2_000_000
"""Up to here no single step of parsing takes over some milliseconds, and another process would only add a second."""

_ADVICE = "send a part of the measurement, or send it as an npz file, which needs the least"
_POLL_S = 0.1
_SAMPLE_BYTES = 1 << 16
_NEW_GROUP_ON_WINDOWS = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
_LOW_PRIORITY = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 5)  # so that parsing takes no core from a stop
# Peak memory, as measured and rounded up. A process that outgrows its estimate is noticed, and must reserve the rest.
_PROCESS_BYTES = 100_000_000
_COPIES_OF_JSON, _COPIES_OF_BINARY, _COPIES_OF_TEXT = 2, 3, 2
_BYTES_PER_LINE = 65
# The arrays that are handed over, then a complex array of them and the checks on it.
_COPIES_OF_ARRAYS = 3


def read_files(files: Mapping[str, IO[bytes]], options: ReadOptions) -> Dataset:
    """`drivers.read_dataset` for open files, by their names. Raises `UnreadableFile` as that does."""
    order = {"names": list(files), "options": options.model_dump()}
    estimate = sum(map(_estimate_bytes, files.values()))
    head, (values, *lines) = _parsed(order, list(files.values()), estimate, "files")
    axes = (
        Axis(printable(name), unit and printable(unit), line)
        for (name, unit), line in zip(head["axes"], lines, strict=True)
    )
    return Dataset(values, tuple(axes), head["format"], tuple(map(printable, head["warnings"])))


def split_json(body: IO[bytes]) -> tuple[Any, dict[str, NDArray[Any]]]:
    """Parse a JSON body whose long lists hold numbers.

    Returns:
        Its value with a string in place of each long list, and the float array for each such string.

    Raises:
        InputError: If it is no JSON, or a long list holds anything but finite numbers.
        UnreadableFile: If it holds too much.
    """
    head, arrays = _parsed({"most_bytes": MAX_JSON_BYTES}, [body], _COPIES_OF_JSON * _size(body), "body")
    value = parse_json(head["outline"].encode(), "body")
    for path, text in texts_in(value):
        if text in head["faults"]:
            index, reason = head["faults"][text]
            raise InputError(f"{path or 'body'}.{index}", reason)
    return value, dict(zip(head["lists"], arrays, strict=True))


def _size(file: IO[bytes]) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def _estimate_bytes(file: IO[bytes]) -> int:
    size = _size(file)
    file.seek(size // 2)
    sample = file.read(_SAMPLE_BYTES)
    if sample and sample.isascii() and 0 not in sample:
        return _COPIES_OF_TEXT * size + _BYTES_PER_LINE * sample.count(b"\n") * size // len(sample)
    with suppress(Exception), zipfile.ZipFile(file) as archive:  # any fault is the reader's to name
        size = max(size, min(16 * MAX_VALUES, sum(member.file_size for member in archive.infolist())))
    return _COPIES_OF_BINARY * size


def _parsed(order: dict[str, Any], files: Sequence[IO[bytes]], estimate_bytes: int, field: str) -> parsing.Parsed:
    sizes = list(map(_size, files))
    if sum(sizes) > LARGE_BYTES:
        head, arrays = _parsed_apart(order | {"sizes": sizes}, files, _PROCESS_BYTES + estimate_bytes, field)
    else:
        with reserved(estimate_bytes, field, _ADVICE):
            head, arrays = parsing.parse(order, [file.read() for file in files])
        hold(_COPIES_OF_ARRAYS * sum(array.nbytes for array in arrays), field, _ADVICE)
    if "refusal" in head:
        raise UnreadableFile(head["refusal"], head["option"])
    return head, arrays


def _parsed_apart(order: dict[str, Any], files: Sequence[IO[bytes]], estimate_bytes: int, field: str) -> parsing.Parsed:
    with ExitStack() as stack:
        memory = stack.enter_context(ExitStack())
        memory.enter_context(reserved(estimate_bytes, field, _ADVICE))
        talker = stack.enter_context(ThreadPoolExecutor(1, "upload"))
        log = stack.enter_context(tempfile.TemporaryFile())
        child = stack.enter_context(_parser_process(log))
        sink, source = cast(IO[bytes], child.stdin), cast(io.BufferedReader, child.stdout)
        reply = talker.submit(_ask, sink, source, order, files)
        for used_bytes in _memory_until(reply, child.pid):
            if used_bytes > estimate_bytes:
                memory.enter_context(reserved(used_bytes - estimate_bytes, field, _ADVICE))
                estimate_bytes = used_bytes
        if not reply.result().endswith(b"\n"):
            raise _failure(child.wait(), log)
        head = json.loads(reply.result())
        memory.close()
        array_bytes = sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in head["arrays"])
        hold(_COPIES_OF_ARRAYS * array_bytes, field, _ADVICE)
        arrays = [np.empty(shape, kind) for shape, kind in head["arrays"]]
        for array in arrays:
            if source.readinto(array.reshape(-1).view(np.uint8).data) != array.nbytes:
                raise _failure(child.wait(), log)
        return head, arrays


@contextmanager
def _parser_process(log: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    """It is ended on leaving, with any process that it has started, as for an HDF5 file.

    It is a new interpreter on every system. It has a process group of its own, so Ctrl+C reaches only the service,
    which then ends it in good order.
    """
    paths = filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-P", parsing.__file__], subprocess.PIPE
    apart: dict[str, Any] = {"start_new_session": True, "creationflags": _NEW_GROUP_ON_WINDOWS}
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, env=environment, **apart) as child:
        try:
            with suppress(psutil.Error):
                psutil.Process(child.pid).nice(_LOW_PRIORITY)
            yield child
        finally:
            for process in _family(child.pid) if child.returncode is None else ():
                with suppress(psutil.Error):
                    process.kill()


def _ask(sink: IO[bytes], source: IO[bytes], order: dict[str, Any], files: Sequence[IO[bytes]]) -> bytes:
    """Send the order and the files, and return the first line of the reply."""
    with suppress(OSError), sink:  # a process that has died shows in its empty reply
        sink.write(json.dumps(order).encode() + b"\n")
        for file in files:
            shutil.copyfileobj(file, sink, 1 << 20)
    return source.readline()


def _memory_until(reply: Future[bytes], pid: int) -> Iterator[int]:
    """The bytes that the process takes, again and again until the reply is there or the client has gone."""
    progress = checkpoint()
    while not wait([reply], _POLL_S).done:
        progress(0.0)
        with suppress(psutil.Error):
            yield sum(process.memory_info().rss for process in _family(pid))


def _family(pid: int) -> list[psutil.Process]:
    try:
        return [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]
    except psutil.Error:
        return []


def _failure(status: int, log: IO[bytes]) -> Exception:
    if status in (parsing.OUT_OF_MEMORY, -9):  # Linux ends a process by signal 9 when memory runs out
        return MemoryError("in the process that reads an upload")
    log.seek(0)
    return RuntimeError(f"the process that reads an upload ended with {status}: {log.read()[-4000:]!r}")

"""Read HDF5 in a process of its own.

A damaged file can crash or hang the HDF5 library, and the caller may be the process that controls the AWG.
"""

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from drivers.readers.arrays.hdf5 import read_hdf5
from drivers.readers.dataset import Axis, Dataset
from drivers.readers.errors import UnreadableFile
from drivers.readers.options import ReadOptions

_LONGEST_S = 120
"""The largest file that is allowed takes seconds, so a reader that takes this long has hung."""
_PROGRAM = f"from {__name__} import answer; answer()"


def read_hdf5_apart(name: str, data: bytes, options: ReadOptions) -> Dataset:
    """Read an HDF5 file in a child process. If that crashes or hangs, the file is refused as damaged."""
    request = json.dumps({"name": name, "options": options.model_dump()}).encode() + b"\n"
    paths = filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")])
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=request + data,
            capture_output=True,
            timeout=_LONGEST_S,
            start_new_session=True,  # so that Ctrl+C in the console does not look like a crash
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        )
    except subprocess.TimeoutExpired:
        raise UnreadableFile(f"{name} is probably damaged: it was not read within {_LONGEST_S} s") from None
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise UnreadableFile(f"{name} is probably damaged: its reader failed ({last_words or done.returncode})")
    reply = io.BytesIO(done.stdout)
    head = json.loads(reply.readline())
    if "refusal" in head:
        raise UnreadableFile(head["refusal"], head["option"])
    values, *lines = (np.load(reply, allow_pickle=False) for _ in range(1 + len(head["axes"])))
    axes = (Axis(label, unit, line) for (label, unit), line in zip(head["axes"], lines, strict=True))
    return Dataset(values, tuple(axes), head["format"], tuple(head["warnings"]))


def answer() -> None:
    """Run as the child: read a line of JSON and the file from stdin, and write a line of JSON and the arrays."""
    request, arrays = json.loads(sys.stdin.buffer.readline()), []
    head: dict[str, Any]
    try:
        found = read_hdf5(request["name"], sys.stdin.buffer.read(), ReadOptions(**request["options"]))
        head = {"format": found.format, "warnings": found.warnings, "axes": [(a.name, a.unit) for a in found.axes]}
        arrays = [found.values, *(axis.values for axis in found.axes)]
    except UnreadableFile as error:
        head = {"refusal": str(error), "option": error.option}
    reply = io.BytesIO()
    reply.write(json.dumps(head).encode() + b"\n")
    for array in arrays:
        np.save(reply, array, allow_pickle=False)
    sys.stdout.buffer.write(reply.getbuffer())

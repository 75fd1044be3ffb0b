"""Labber's log files, which are HDF5 with a layout of their own.

`Data/Data` has the shape (innermost step, channel, all outer steps), and holds the swept channels and the logged
numbers. A logged trace is `Traces/<channel>`, with the shape (samples, parts, traces). Its parts are the real part,
the imaginary part if it is complex, and its own x if that is uneven. `<channel>_t0dt` gives x's start and step.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.arrays.attributes import text_of
from drivers.readers.arrays.variables import Variable

Load = Callable[[str], NDArray[Any]]
"""Gives the array at a path, if it is within the limits on size."""


def is_labber(nodes: dict[str, Any]) -> bool:
    """Whether the file's datasets, by path, are those of a Labber log."""
    return {"Data/Data", "Data/Channel names", "Log list"} <= set(nodes)


def labber_variables(nodes: dict[str, Any], load: Load) -> list[Variable]:
    """The channels, each with one entry for every point of the sweep. The logged ones have the swept as coordinates."""
    logged = {text_of(row[0]) for row in load("Log list")}
    units = {text_of(row["name"]): text_of(row["unitPhys"]) for row in load("Channels")} if "Channels" in nodes else {}
    traces = [f"Traces/{name}" for name in sorted(logged) if f"Traces/{name}" in nodes]
    done = min((nodes[path].shape[2] for path in traces), default=None)  # a stopped run lacks its later traces
    channels: dict[str, NDArray[Any]] = {}
    for row, block in zip(load("Data/Channel names"), load("Data/Data").swapaxes(0, 1), strict=True):
        name, points = text_of(row[0]), block.T.ravel()[:done]
        channels[name] = channels[name] + 1j * points if text_of(row[1]) == "Imaginary" else points
    swept = [f"Data/{name}" for name in channels if name not in logged]
    found = [_held(f"Data/{name}", values, units.get(name)) for name, values in channels.items()]
    for variable in found:
        variable.coordinates = () if variable.path in swept else swept
    return found + [one for path in traces for one in _trace(path, nodes, load, swept)]


def _held(path: str, values: NDArray[Any], unit: str | None) -> Variable:
    return Variable(path, values.shape, np.iscomplexobj(values), lambda: values, unit)


def _trace(path: str, nodes: dict[str, Any], load: Load, swept: list[str]) -> Iterator[Variable]:
    """The traces of one channel as rows, and their x if all rows share it."""
    (samples, parts, count), about = nodes[path].shape, nodes[path].attrs
    is_complex = bool(about.get("complex", False))
    if f"{path}_N" in nodes:
        samples = min(samples, int(load(f"{path}_N").max()))

    def values() -> NDArray[Any]:
        stored = load(path)[:samples]
        return np.asarray(stored[:, 0] + 1j * stored[:, 1] if is_complex else stored[:, 0]).T

    trace = Variable(path, (count, samples), is_complex, values, coordinates=swept)
    yield trace
    uneven = parts > 1 + is_complex
    if not uneven and f"{path}_t0dt" not in nodes:
        return
    rows = load(path)[:samples, -1].T if uneven else load(f"{path}_t0dt")
    if np.any(rows != rows[0]):
        trace.warnings.append(f"Each trace of {path} has an x of its own, which one axis cannot hold.")
        return
    x = rows[0] if uneven else rows[0, 0] + rows[0, 1] * np.arange(samples)
    axis = _held(f"{path}/{text_of(about.get('x, name', '')) or 'x'}", x, text_of(about.get("x, unit", "")))
    trace.scales = [None, axis.path]
    yield axis

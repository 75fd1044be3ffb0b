"""HDF5, and with it MAT-files of version 7.3. Nothing outside the file is ever opened."""

import io
import math
import posixpath
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.readers.arrays.assembly import dataset_of
from drivers.readers.arrays.attributes import described, scans_of, text_of
from drivers.readers.arrays.labber import is_labber, labber_variables
from drivers.readers.arrays.variables import CLOCK, Variable, variables_in
from drivers.readers.dataset import Dataset
from drivers.readers.errors import UnreadableFile, as_damage, check_arrays, check_unpacked, listed
from drivers.readers.options import ReadOptions

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError, zlib.error)
_DEFLATE = 1
"""The number of HDF5's gzip filter."""
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def is_hdf5(data: bytes) -> bool:
    """Whether the bytes are HDF5.

    A block of the user's may precede its signature, of 512 bytes or a power of two more.
    """
    return any(data.startswith(_SIGNATURE, offset) for offset in (0, *(512 << power for power in range(16))))


def read_hdf5(name: str, data: bytes, options: ReadOptions) -> Dataset:
    """Read an HDF5 file in this process. `read_hdf5_apart` is the safe way for a file that may be damaged."""
    import h5py

    matlab = data.startswith(b"MATLAB")
    with as_damage(name, *_DAMAGE), h5py.File(io.BytesIO(data), "r") as file:
        nodes, outside = _datasets(name, file)
        notes = [f"Links to other files are not followed: {listed(outside)}."] if outside else []
        if is_labber(nodes):
            found = labber_variables(nodes, lambda path: _loaded(path, nodes[path]))
            return dataset_of(name, found, "hdf5", options, notes)
        paths, scans = {node.id: path for path, node in nodes.items()}, scans_of(file)
        found = [one for path, node in nodes.items() for one in _variables(path, node, paths, scans, matlab)]
        found += [one for path, node in nodes.items() for one in _clock(path, node)]
        if cells := [path for path, node in nodes.items() if matlab and h5py.check_ref_dtype(node.dtype)]:
            notes.append(f"Cells and struct arrays of version 7.3 are not read: {listed(cells)}. Save with -v7.")
        return dataset_of(name, found, "matlab" if matlab else "hdf5", options, notes)


def _datasets(name: str, file: Any) -> tuple[dict[str, Any], list[str]]:
    """The arrays in the file by path, and the paths that lead to other files. Soft links are not followed."""
    import h5py

    nodes, outside, groups, seen = {}, [], [("", file)], {file["/"].id}
    for prefix, group in groups:
        for key in group:
            link, path = group.get(key, getlink=True), prefix + text_of(key)
            if isinstance(link, h5py.ExternalLink):
                outside.append(path)
            if not isinstance(link, h5py.HardLink) or path.startswith("#") or (node := group[key]).id in seen:
                continue
            seen.add(node.id)
            check_arrays(len(seen), name)
            if isinstance(node, h5py.Group):
                groups.append((f"{path}/", node))
            elif isinstance(node, h5py.Dataset) and (node.is_virtual or node.external):
                outside.append(path)
            elif isinstance(node, h5py.Dataset):
                nodes[path] = node
    return nodes, outside


def _variables(path: str, node: Any, paths: dict[Any, str], scans: list[str], matlab: bool) -> Iterator[Variable]:
    if not node.shape or (matlab and not text_of(node.attrs.get("MATLAB_class", "")).startswith(_MATLAB_NUMBERS)):
        return
    if "MATLAB_empty" in node.attrs or text_of(node.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
        return

    def load() -> Any:
        return _loaded(path, node).T if matlab else _loaded(path, node)  # MATLAB stores the transpose

    keys = {text_of(key).lower() for key in node.attrs}
    for variable in variables_in(path, node.shape[::-1] if matlab else node.shape, node.dtype, load):
        if {"scale_factor", "add_offset"} & keys:
            variable.warnings.append(f"{path} is read as stored: its scale_factor and add_offset are not applied.")
        if node.dtype.kind in "iu" and "YInc" in node.parent.attrs:
            variable.warnings.append(f"{path} is read as stored, in counts: YInc and YOrg are not applied.")
        written = node.id.get_num_chunks() if node.chunks else int(node.id.get_storage_size() > 0)
        if written < math.prod(-(-size // part) for size, part in zip(node.shape, node.chunks or (), strict=False)):
            variable.warnings.append(f"Parts of {path} were never written, and hold its fill value.")
        yield from described(variable, node, paths, scans)


def _clock(path: str, node: Any) -> Iterator[Variable]:
    """Keysight's oscilloscopes give the times of a trace in attributes of its group."""
    settings = node.parent.attrs
    for key in CLOCK:
        if key in settings and (value := np.asarray(settings[key])).dtype.kind in "iuf" and value.size == 1:
            unit = text_of(settings["XUnits"]) if "XUnits" in settings else None
            yield Variable(posixpath.join(posixpath.dirname(path), key), (), False, value.copy, unit)


def _loaded(path: str, node: Any) -> Any:
    _check_unpacking(path, node)
    return node[()]


def _check_unpacking(path: str, node: Any) -> None:
    """Refuse an array that would unpack to more than the limit, or to more than it declares."""
    check_unpacked(math.prod(node.shape) * node.dtype.itemsize, path)
    if not node.chunks:
        return
    size = math.prod(node.chunks) * node.dtype.itemsize
    check_unpacked(size, f"a chunk of {path}")
    settings = node.id.get_create_plist()
    filters = [settings.get_filter(place)[0] for place in range(settings.get_nfilters())]
    if _DEFLATE not in filters:
        return

    def check(chunk: Any) -> None:
        # The library inflates a chunk to its end, whatever size was declared for it.
        skipped, raw = node.id.read_direct_chunk(chunk.chunk_offset)
        most = 2 * size + 1024
        if not skipped >> filters.index(_DEFLATE) & 1 and len(zlib.decompressobj().decompress(raw, most)) == most:
            raise UnreadableFile(f"{path} is damaged: a chunk unpacks to more than the {size} bytes declared")

    node.id.chunk_iter(check)

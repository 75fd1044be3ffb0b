"""What the attributes of an HDF5 file declare about its arrays.

netCDF, xarray and Quantify name `coordinates`; plottr and NeXus name `axes`; PycQED names the columns of a matrix;
pyscan describes its scans in JSON.
"""

import json
import posixpath
from typing import Any

import numpy as np

from drivers.readers.arrays.variables import Variable
from drivers.readers.units import split_unit

_MOST_NAMES = 1000
"""Of an attribute that lists names. A longer one is data."""


def described(variable: Variable, node: Any, paths: dict[Any, str], scans: list[str]) -> list[Variable]:
    """The variable with what its attributes declare, or its columns if they have names.

    Args:
        variable: It is changed in place.
        node: Its dataset in h5py.
        paths: The path of each of the file's datasets, by its id.
        scans: The result of `scans_of`.
    """
    keys, parent = {text_of(key).lower(): key for key in node.attrs}, node.parent.attrs

    def stated(*names: str) -> Any:
        return next((node.attrs[keys[name]] for name in names if name in keys), "")

    def beside(names: list[str]) -> list[str]:
        return [posixpath.normpath(posixpath.join(node.parent.name, name)).lstrip("/") for name in names]

    variable.unit, variable.title = text_of(stated("unit", "units")) or None, text_of(stated("long_name"))
    variable.is_picture |= text_of(stated("class")) in ("IMAGE", "PALETTE")
    variable.coordinates = beside(text_of(stated("coordinates")).split() or _names(stated("axes")))
    if "dimension_list" in keys:
        variable.scales = [paths.get(scales[0].id) if len(scales) else None for scales in node.dims]
    elif "axes" in parent and text_of(parent.get("signal", "")) == posixpath.basename(variable.path):
        variable.scales = beside(_names(parent["axes"]))
    elif scans:
        variable.scales = scans
    names = _names(stated("column_names"))
    if len(variable.shape) != 2 or len(names) != variable.shape[1]:
        return [variable]
    columns = [_column(variable, name, place) for place, name in enumerate(names)]
    swept = len(_names(parent.get("sweep_parameter_names", "")))
    for column in columns[swept:]:
        column.coordinates = [one.path for one in columns[:swept]]
    return columns


def scans_of(file: Any) -> list[str]:
    """The variables that pyscan swept, in the order of the dimensions. Empty for any other file."""
    try:
        info = json.loads(text_of(file.attrs.get("runinfo", "{}"), 1_000_000))
        loops = [info[key]["scan_dict"] for key in sorted(info) if key[:-1] in ("scan", "loop")]
        return [str(next(iter(loop))) for loop in loops if loop]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []


def text_of(value: Any, longest: int = 200) -> str:
    """An attribute or a name as valid text of at most `longest` characters."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text[:longest].encode(errors="replace").decode()


def _names(value: Any) -> list[str]:
    return [name for name in map(text_of, np.ravel(value)[:_MOST_NAMES]) if name]


def _column(matrix: Variable, label: str, place: int) -> Variable:
    name, unit = split_unit(label.removesuffix("()"))
    column = matrix.part(f"{matrix.path}/{name or place + 1}", 1, place)
    column.unit = unit
    return column

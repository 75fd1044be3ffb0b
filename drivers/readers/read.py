"""From files to a dataset: find the format, read it, apply the options and check the result."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from pathlib import PureWindowsPath

import numpy as np

from drivers.readers.arrays.hdf5 import is_hdf5
from drivers.readers.arrays.hdf5_process import read_hdf5_apart
from drivers.readers.arrays.matlab import read_matlab
from drivers.readers.arrays.npz import read_numpy
from drivers.readers.dataset import Axis, Dataset, in_order
from drivers.readers.errors import UnreadableFile, check_size, listed
from drivers.readers.instruments.bes3t import read_bes3t
from drivers.readers.instruments.specman import read_specman
from drivers.readers.instruments.touchstone import is_touchstone, read_touchstone
from drivers.readers.options import ReadOptions
from drivers.readers.tables.table import read_table
from drivers.readers.units import base_of, quantity_of
from drivers.text import decode_text

_FAMILIES = {(".dsc", ".dta", ".xgf", ".ygf", ".zgf"): read_bes3t, (".exp", ".d01"): read_specman}
"""The reader for each set of endings that make one measurement together."""
_NOT_READ = {
    ".d00": "SpecMan's older .d00 format",
    **dict.fromkeys((".spc", ".par"), "Bruker's older .spc and .par format"),
    ".trc": "LeCroy's binary format",
    ".wfm": "an oscilloscope's binary format",
    ".isf": "Tektronix's binary format",
    ".xls": "a workbook's format",
}
"""Formats that a refusal names, by their endings, unless the file turns out to be text or a format that is read."""
_LARGEST = 1e100
"""Far outside physics. It keeps squares and sums finite."""


def read_dataset(files: Mapping[str, bytes], options: ReadOptions | None = None) -> Dataset:
    """Read the one measurement in these files.

    Args:
        files: The bytes of each file, by its name. Partner files, such as .DSC and .DTA, come together.
        options: What the files leave open.

    Raises:
        UnreadableFile: The files are damaged or ambiguous. Its `option` names what would settle that.
    """
    options = options or ReadOptions()
    with np.errstate(all="ignore"):  # what is not finite is refused below
        return checked(_with_axes(_read(files, options), options))


def partner_suffixes(name: str) -> tuple[str, ...]:
    """The endings, in lower case, of the files that make one measurement with this one."""
    return next((family for family in _FAMILIES if _suffix(name) in family), ())


def checked(dataset: Dataset) -> Dataset:
    """Refuse a dataset that is empty, too large or not finite, and warn of an axis that is out of order."""
    check_size(dataset.values.size, "the dataset")
    if dataset.values.size == 0 or not dataset.axes:
        raise UnreadableFile("the file holds no samples")
    arrays = [("the signal", dataset.values), *((f"the axis {axis.name}", axis.values) for axis in dataset.axes)]
    for what, values in arrays:
        bad = np.flatnonzero(~(np.abs(values) < _LARGEST))
        if len(bad):
            raise UnreadableFile(
                f"{what} has {len(bad)} values that are not finite or are absurdly large; the first is "
                f"{values.flat[bad[0]]}, at index {bad[0]}. The file is damaged or the measurement is incomplete"
            )
    unordered = (
        f"The axis {axis.name} repeats values or changes direction. The samples are in the order given."
        for axis in dataset.axes
        if not in_order(axis.values)
    )
    return dataclasses.replace(dataset, warnings=(*dataset.warnings, *unordered))


def _suffix(name: str) -> str:
    return PureWindowsPath(name).suffix.lower()


def _read(files: Mapping[str, bytes], options: ReadOptions) -> Dataset:
    if not files:
        raise UnreadableFile("there is no file")
    for name, data in files.items():
        if not data:
            raise UnreadableFile(f"{name} is empty: it is truncated, or was never written")
        if data.startswith(b"version https://git-lfs"):
            raise UnreadableFile(f"{name} only points to a file in Git LFS; fetch that with git lfs pull")
    name, data = next(iter(files.items()))
    family, by_suffix = partner_suffixes(name), {_suffix(name): (name, data) for name, data in files.items()}
    if len(files) > 1:
        _refuse_not_read(files)
        if len(by_suffix) < len(files) or not set(by_suffix) <= set(family):
            raise UnreadableFile(f"{listed(files)} do not belong together; send one measurement at a time")
    if len({PureWindowsPath(name).stem.lower() for name in files}) > 1:
        raise UnreadableFile(f"{listed(files)} are no partners: their names must differ only in the ending")
    if family:
        return _FAMILIES[family](by_suffix, options)
    if is_hdf5(data):
        return read_hdf5_apart(name, data, options)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")):
        return read_numpy(name, data, options)
    if data.startswith(b"MATLAB 5") or (_suffix(name) == ".mat" and 0 in data[:128]):
        return read_matlab(name, data, options)
    if _suffix(name) in (".h5", ".hdf5", ".npz", ".npy"):
        raise UnreadableFile(f"{name} does not begin as a {_suffix(name)} file does: it is truncated or damaged")
    text = decode_text(data).rstrip("\0")
    if _suffix(name) == ".json" and text.lstrip().startswith("{"):
        raise UnreadableFile(
            f"{name} is JSON, which is not read as a file; post it as the body of /v1/datasets, or save CSV or npz"
        )
    if not text.isascii():
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)  # East Asian full-width forms
        text = re.sub("(?<![0-9])\u00a0|\u00a0(?![0-9])", " ", text)  # between digits, it separates thousands
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > 4:  # text has few control codes
        _refuse_not_read(files)
        raise UnreadableFile(f"{name} is binary, and in no format that is known here; export it as CSV")
    return read_touchstone(name, text, options) if is_touchstone(name, text) else read_table(name, text, options)


def _refuse_not_read(names: Iterable[str]) -> None:
    for name in names:
        if kind := _NOT_READ.get(_suffix(name)):
            raise UnreadableFile(f"{name} is in {kind}, which is not read; export it as text or CSV")


def _with_axes(dataset: Dataset, options: ReadOptions) -> Dataset:
    """Apply the options for the axes' steps and units, and warn of each axis that still has no known unit."""
    axes, warnings = list(dataset.axes), list(dataset.warnings)
    if not axes:
        return dataset
    if options.axis_step is not None:
        axes[-1] = _stepped(axes[-1], options.axis_step, options)
    elif options.axis_start is not None:
        raise UnreadableFile("axis_start needs the option axis_step", "axis_step")
    units = {len(axes) - 1: options.axis_unit} if options.axis_unit else {}
    for name, unit in (options.axis_units or {}).items():
        places = [place for place, axis in enumerate(axes) if axis.name.lower() == name.lower()]
        if len(places) != 1:
            raise UnreadableFile(f"{name!r} is not one of the axes {listed(a.name for a in axes)}", "axis_units")
        if units.setdefault(places[0], unit) != unit:
            raise UnreadableFile(f"axis_unit and axis_units give {name} different units; keep one", "axis_units")
    for place, unit in units.items():
        axis = axes[place]
        if axis.unit == "index" and unit not in ("index", "1"):
            raise UnreadableFile(
                f"the axis {axis.name} only counts samples, so a unit alone does not give its values; for the last "
                "axis, give their spacing with the option axis_step",
                "axis_step",
            )
        if axis.unit not in (None, unit):
            warnings.append(f"The file gives the axis {axis.name} in {axis.unit}. It is read in {unit}, as asked.")
        misnamed = axis.name == "x" or base_of(axis.unit) not in (None, base_of(unit))
        axes[place] = Axis((quantity_of(unit) or "x") if misnamed else axis.name, unit, axis.values)
    for axis in axes:
        if axis.in_si()[1] is None:
            option = "axis_unit" if axis is axes[-1] else "axis_units"
            stated = f"the unit {axis.unit!r}, which is not known here" if axis.unit else "no unit"
            warnings.append(f"The axis {axis.name} has {stated}. To compute with it, give the option {option}.")
    return Dataset(dataset.values, tuple(axes), dataset.format, tuple(warnings))


def _stepped(axis: Axis, step: float, options: ReadOptions) -> Axis:
    whole = np.all(axis.values == np.round(axis.values)) and np.abs(np.diff(axis.values)).min(initial=np.inf) <= 1
    if axis.unit != "index" and (axis.unit or not whole):
        raise UnreadableFile(f"the file holds the values of the axis {axis.name}; leave out axis_step", "axis_step")
    if options.axis_unit is None:
        raise UnreadableFile("give the unit of axis_step with the option axis_unit", "axis_unit")
    counts = axis.values - axis.values[:1]
    return Axis("x", options.axis_unit, (options.axis_start or 0.0) + step * counts)

"""SpecMan4EPR: an .exp description and .d01 streams."""

import math
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis, Dataset, counting
from drivers.readers.errors import UnreadableFile, check_size, listed
from drivers.readers.instruments.partners import Partners, check_length, partner
from drivers.readers.options import ReadOptions, refuse_unused
from drivers.readers.signals import Series, choose
from drivers.readers.units import base_of, in_base, size_of, unit_named
from drivers.text import decode_text

Sections = dict[str, dict[str, str]]
_HEAD, _STREAM = 8, 24
"""Bytes at the start of a .d01: the count and the type of its streams, and then the sizes of each."""
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\s\d.,]*)\s*")


def read_specman(files: Partners, options: ReadOptions) -> Dataset:
    """Read a SpecMan measurement. Where the two files disagree, the sizes in the .d01 hold."""
    refuse_unused(options, "a SpecMan file", "parameter", "decimal")
    name, text = partner(files, ".exp", "the description")
    sections = _sections(text)
    if ".d01" not in files and "size" in sections.get("sweep", {}):
        raise UnreadableFile(f"{name} describes SpecMan's older .d00 format, which is not read; export it as text")
    streams = _streams(*partner(files, ".d01", "the samples"))
    for needed in ("sweep", "params"):
        if not sections.get(needed):
            raise UnreadableFile(f"{name} has no [{needed}] section: it is truncated, or no SpecMan description")
    if not {"streams", "program"} & set(sections):
        raise UnreadableFile(f"{name} is truncated: it ends before its [streams] and [program] sections")
    names, units, dwells = (
        _items(sections.get("streams", {}).get(key, "")) + [""] * len(streams)
        for key in ("names", "units", "dwelltime")
    )
    series = [Series(names[n], names[n], unit_named(units[n]), n + 1) for n in range(len(streams))]
    monitors = [one for one in series[1:] if base_of(one.unit) in ("T", "K", "Hz") and not options.signal]
    choice = choose([one for one in series if one not in monitors], options)
    values = choice.combined([streams[one.number - 1] for one in choice.series])
    shape, warnings = values.shape[choice.stacked :], list(choice.warnings)
    if monitors:
        warnings.append(f"These streams monitor a setting, and are not read: {listed(monitors)}.")

    sweeps = _sweeps(name, sections["sweep"])
    by_letter = sorted(sweeps, key=lambda sweep: sweep[0], reverse=True)
    if _sizes(sweeps) != shape == _sizes(by_letter):
        sweeps = by_letter
    declared = _sizes(sweeps)
    unknown = [key for key in options.axes or () if not any(_pick(v, (key,)) for _, _, v in sweeps)]
    if any(unknown):
        raise UnreadableFile(f"{name} sweeps no variable {next(filter(None, unknown))!r}", "axes")
    if math.prod(declared) == math.prod(shape) and len(shape) < len(declared):  # stored with dimensions merged
        values, shape = values.reshape(values.shape[: choice.stacked] + declared), declared
    if shape != declared:
        warnings.append(
            f"{name} declares {' × '.join(map(str, declared))} points, but {' × '.join(map(str, shape))} are stored. "
            "An axis that disagrees only counts, and the others may be wrong too."
        )
    if sweeps != by_letter and len(set(declared)) < len(declared):
        warnings.append(f"The sweeps are taken in the order that {name} lists them, not as X, Y, Z. Check the axes.")

    axes: list[Axis] = []
    for place in range(-1, -len(shape) - 1, -1):
        if shape[place:] != declared[place:]:
            axes.insert(0, counting("trace" if place < -1 else "sample", shape[place]))
            continue
        kind, points, variables = sweeps[place]
        if kind == "T":
            label, rule = "time", f"0 s step {dwells[choice.series[0].number - 1]}"
        else:
            label, rule = _swept(variables, sections["params"], options, warnings)
        axis = _axis(label, rule, points)
        if axis is None:
            warnings.append(f"The values of {label} ({rule[:60]!r}) cannot be made out, so its axis only counts.")
        axes.insert(0, axis or counting(label, points))
    return Dataset(values, (*choice.front, *axes), "specman", tuple(warnings))


def _streams(name: str, data: bytes) -> list[NDArray[Any]]:
    check_length(name, data[: _HEAD + _STREAM], _HEAD + _STREAM, "a SpecMan header")
    count, kind = struct.unpack_from("<2I", data)
    if not 0 < count <= 1000 or kind > 1:
        raise UnreadableFile(f"{name} does not begin as SpecMan data do: it is damaged, or of another format")
    item, start = np.dtype("<f4" if kind else "<f8"), _HEAD + _STREAM * count
    check_length(name, data[:start], start, "its header")
    shapes = []
    for rank, *sizes, total in struct.iter_unpack("<6i", data[_HEAD:start]):
        if not 1 <= rank <= 4 or min(sizes[:rank]) < 1 or math.prod(sizes[:rank]) != total:
            raise UnreadableFile(f"{name} is damaged: a stream of {total} values has the sizes {sizes[:rank]}")
        check_size(total, name)
        shapes.append(tuple(size for size in reversed(sizes[:rank]) if size > 1) or (1,))
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    check_length(name, data, start + int(ends[-1]) * item.itemsize, "its header")
    flat = np.split(np.frombuffer(data, item, offset=start), ends[:-1])
    return [stream.reshape(shape) for stream, shape in zip(flat, shapes, strict=True)]


def _sections(data: bytes) -> Sections:
    sections: Sections = {}
    current: dict[str, str] = {}
    for line in map(str.strip, decode_text(data).split("\n")):
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1].strip().lower(), {})
        elif "=" in line:
            key, _, value = line.partition("=")
            value = value.strip().strip('"')
            # Variables may differ only in case, such as t and T, so they also keep their own spelling.
            current[key.strip()] = value
            current.setdefault(key.strip().lower(), value)
    return sections


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _sweeps(name: str, section: dict[str, str]) -> list[tuple[str, int, list[str]]]:
    """The kind, points and variables of each stored dimension, slowest first."""
    numbered = sorted((key for key in section if re.fullmatch(r"sweep\d{1,3}", key)), key=lambda key: int(key[5:]))
    found = []
    for key in ("transient", *numbered):
        kind, points, *rest = [*_items(section.get(key, "I")), ""]
        if not re.match("(?i)[TIXYZSP]", kind):
            raise UnreadableFile(f"{name} gives {key} the kind {kind[:20]!r}, which is not known here")
        if kind[:1].upper() in ("T", "X", "Y", "Z"):
            if not re.fullmatch(r"[0-9]{1,10}", points):
                raise UnreadableFile(f"{name} gives no number of points in {key}: it is truncated or damaged")
            if int(points) > 1:
                found.append((kind[0].upper(), int(points), [variable for variable in rest[1:] if variable]))
    return found[::-1]


def _sizes(sweeps: list[tuple[str, int, list[str]]]) -> tuple[int, ...]:
    return tuple(points for _, points, _ in sweeps)


def _pick(variables: list[str], keys: tuple[str | int | None, ...]) -> list[str]:
    return [variable for variable in variables if variable.lower() in (str(key).lower() for key in keys)]


def _swept(variables: list[str], params: dict[str, str], options: ReadOptions, warnings: list[str]) -> tuple[str, str]:
    """The variable that gives a sweep its axis, and the rule for its values."""
    rules = {name: params.get(name, params.get(name.lower(), "")).partition(";")[0].strip() for name in variables}
    varied = [name for name, rule in rules.items() if re.search(r"(?i)to |,|step (?!0+\.?0*(\s|$))", rule)]
    asked = _pick(variables, options.axes or ())
    if len(varied) > 1 and not asked:
        warnings.append(f"{', '.join(varied)} are swept together. The axis is {varied[0]}; the option axes changes it.")
    label = next(iter(asked or varied or variables), "trace")
    return label, rules.get(label, "")


def _axis(name: str, rule: str, points: int) -> Axis | None:
    """The axis for a rule such as `100 ns logto 90 ms`, in its base unit. None if the rule cannot be made out."""
    first, *more = re.split(r"(?i)\s(to|logto|step)\s", rule[:1_000_000])
    found = [_quantity(text) for text in ([first, more[1]] if len(more) == 2 else rule.split(","))]
    numbers, units = [one[0] for one in found if one], {one[1] for one in found if one and (one[0] or one[1])}
    if len(numbers) < len(found) or len(units) > 1:
        return None
    how = more[0].lower() if more else "list"
    if how == "to":
        values = np.linspace(numbers[0], numbers[1], points)
    elif how == "step":
        values = numbers[0] + numbers[1] * np.arange(points, dtype=np.float64)
    elif how == "logto" and numbers[0] * numbers[1] > 0:
        values = np.geomspace(numbers[0], numbers[1], points)
    elif how == "list" and len(numbers) in (1, points):
        values = np.array(numbers)
    else:
        return None
    return Axis(name, next(iter(units), "") or "1", values) if np.ptp(values) else counting(name, points)


def _quantity(text: str) -> tuple[float, str] | None:
    if not (found := _QUANTITY.fullmatch(text[:100])):
        return None
    size, base = size_of(found[2])
    return in_base(float(found[1]), size), base

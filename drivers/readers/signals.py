"""Which of a file's columns, channels, streams or variables hold the signal, and what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from drivers.readers.dataset import Axis, counting
from drivers.readers.errors import UnreadableFile, listed
from drivers.readers.options import ReadOptions
from drivers.readers.units import UNITS, base_of

_ROLES = {
    "re": "re real realpart i inphase idata",
    "im": "im imag imaginary imagpart q quad quadrature qdata",
    "db": "db logmag mlog",
    "mag": "lin linear linmag mlin",
    "deg": "deg",
    "rad": "rad",
    "magnitude": "mag mg magnitude amp ampl amplitude abs",
    "phase": "phase ph pha ang angle arg",
}
"""The words by which a label names each part of a complex value."""
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_AXIS = re.compile(r"(?i)(?<![a-z])(times?|delays?|taus?|freq(s|uency|uencies)?|fields?)(?![a-z])|^([txf]|x-axis)$")
_COUNTER = re.compile(r"(?i)index|idx|no\.?|nr\.?|n|id|row|pnt|points?|samples?|counter|dim_\d|unnamed: 0")
_PARAMETER = re.compile(r"(?i)s[1-9]{2}(?!\d)")
_PAIRS = ("re_im", "db_deg", "db_rad", "mag_deg", "mag_rad")
_CHOICES = f"{', '.join(_PAIRS)}, or real for separate traces. To read only one of them, name it in signal"


@dataclass(frozen=True)
class Series:
    """A column, channel, stream or variable."""

    label: str
    """As the file has it, with any unit. Empty if it has none."""
    name: str
    unit: str | None
    number: int
    """Its place in the file, from 1."""
    title: str = ""
    """What the file calls the quantity, if it does so apart from the label."""
    is_complex: bool = False

    def __str__(self) -> str:
        return (self.label.rstrip(".") or f"column {self.number}") + (f" ({self.title})" if self.title else "")

    @property
    def is_counter(self) -> bool:
        """Whether it is named like a column that numbers the samples."""
        return self.unit == "index" or (not self.unit and bool(_COUNTER.fullmatch(self.name)))

    def counts(self, values: NDArray[Any]) -> bool:
        """Whether it has a counter's name or none, and these values of it only number the samples."""
        named = self.is_counter or not self.label
        return bool(named and values.ndim == 1 and values[0] in (0, 1) and np.all(np.diff(values) == 1))

    @property
    def words(self) -> list[str]:
        """The words of its name, in lower case and without an S parameter."""
        text = _PARAMETER.sub(" ", f"{self.title or self.name} {self.label.partition(')')[2]}")
        text = re.sub(r"(?i)in[- _]phase", "inphase", text)
        return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())

    @property
    def role(self) -> str | None:
        """Which part of a complex value its label names: a key of `_ROLES`. `magnitude` and `phase` state no scale."""
        if self.unit in ("dB", "dBm", "deg", "rad"):
            return self.unit.lower().removesuffix("m")
        if self.label.lower().startswith("ang:"):  # Rohde & Schwarz
            return "deg"
        found = {_ROLE_OF.get(word) for word in self.words}
        role = next((role for role in _ROLES if role in found), None)
        linear = base_of(self.unit) == "V" or re.search(r"(?i)[(\[](mag|u)[)\]]", self.label)
        return None if {"re", "im"} <= found else "mag" if role == "magnitude" and linear else role

    @property
    def is_axis(self) -> bool:
        """Whether its label is that of a time, a frequency or a field."""
        if self.role in ("re", "im") or base_of(self.unit) == "V":
            return False
        return base_of(self.unit) in ("s", "Hz", "T") or bool(_AXIS.search(self.name) or _AXIS.search(self.title))

    @property
    def parameter(self) -> str | None:
        """The S parameter in its label, such as S21."""
        return next(iter(parameters_in(self.label)), None)


@dataclass(frozen=True)
class Choice:
    """The series that hold the signal, what they mean, and warnings about that choice."""

    series: tuple[Series, ...]
    meaning: str
    """A value of the option `columns`."""
    warnings: tuple[str, ...]

    def combined(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The signal, from one array for each of `series`. Separate traces get a dimension in front."""
        if len({array.shape for array in arrays}) > 1:
            raise UnreadableFile(f"{listed(self.series)} differ in size; name others with the option signal", "signal")
        if self.meaning != "real" and any(np.iscomplexobj(array) for array in arrays):
            raise UnreadableFile(f"{listed(self.series)}: complex already; name one with the option signal", "signal")
        parts = [array if np.iscomplexobj(array) else np.asarray(array, np.float64) for array in arrays]
        if self.meaning == "db":
            parts = [10 ** (part / 20) for part in parts]
        if self.meaning not in _PAIRS:
            return parts[0] if len(parts) == 1 else np.stack(parts)
        if self.meaning.startswith("mag") and np.any(parts[0] < 0):
            raise UnreadableFile(
                f"{self.series[0]} has negative values, so it is no linear magnitude; check the option columns",
                "columns",
            )
        return paired(self.meaning, *parts)

    @property
    def stacked(self) -> bool:
        """Whether the series are separate traces, which become rows."""
        return len(self.series) > 1 and self.meaning not in _PAIRS

    @property
    def front(self) -> tuple[Axis, ...]:
        """The axis of the dimension that separate traces get, if any."""
        return (counting("channel", len(self.series)),) if self.stacked else ()


def paired(meaning: str, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.complex128]:
    """The linear complex values of two columns. `meaning` is a value of the option `columns`, such as `db_deg`."""
    if meaning == "re_im":
        return np.asarray(first + 1j * second, np.complex128)
    magnitude = 10 ** (first / 20) if meaning.startswith("db") else first
    return np.asarray(magnitude * np.exp(1j * (np.radians(second) if meaning.endswith("deg") else second)))


def parameters_in(text: str) -> list[str]:
    """The S parameters that the text names, in upper case."""
    return [found.upper() for found in _PARAMETER.findall(text)]


def find(series: Sequence[Series], key: str | int, option: str) -> Series:
    """The series that a key of the option `option` names.

    A number counts from 1. A name may be in any letter case and may lack the unit. `run.echo` stands for `run/echo`.
    """
    if isinstance(key, int):
        found = [one for one in series if one.number == key]
    else:
        loose = key.strip(" /").lower()
        found = [one for one in series if one.label == key] or [
            one for one in series if loose in (one.label.lower(), one.label.lower().replace("/", "."), one.name.lower())
        ]
    if len(found) != 1:
        have = listed(f"{one.number}: {one.label or 'unnamed'}" for one in series)
        raise UnreadableFile(f"{key!r} fits {'several' if found else 'none'} of these: {have}", option)
    return found[0]


def named_pair(series: Sequence[Series]) -> tuple[tuple[Series, ...], str] | None:
    """The two series whose labels make them one complex value, and their meaning. None if there are no such two.

    Plain labels win over longer ones, so I and Q are taken even beside I_mean.
    """
    for meaning in _PAIRS:
        sides = [[one for one in series if one.role == role] for role in meaning.split("_")]
        if all(sides):
            plain = [side if len(side) == 1 else [one for one in side if len(one.words) == 1] for side in sides]
            if any(len(side) != 1 for side in plain):
                _ask_which(sides[0] + sides[1])
            return (plain[0][0], plain[1][0]), meaning
    return None


def choose(series: Sequence[Series], options: ReadOptions, *, channels: bool = False) -> Choice:
    """Decide which series hold the signal, and what they mean.

    Args:
        series: The candidates, without the axes.
        options: What the user said.
        channels: Whether several series that make no complex pair are separate traces. If not, the user is asked.

    Raises:
        UnreadableFile: Neither the labels nor the options settle it.
    """
    asked: str | None = options.columns
    if options.signal:
        chosen = tuple(find(series, key, "signal") for key in options.signal)
        if len(set(chosen)) < len(chosen):
            raise UnreadableFile(f"the option signal names {chosen[0]} twice", "signal")
    else:
        chosen = tuple(_of_parameter(series, options.parameter))
    if not chosen:
        raise UnreadableFile("the file holds an axis but no signal")
    if asked == "re_im" and len(chosen) == 1 and chosen[0].is_complex:
        asked = None  # the file has paired them already
    pair = None if asked in ("real", "db") else named_pair(chosen)
    warnings = []
    if options.parameter and not any(one.parameter for one in series):
        warnings.append(f"The file names no S parameter, so the option parameter, {options.parameter}, chose nothing.")
    if pair and not (options.signal and pair[0] != chosen and pair[1] == "re_im"):
        chosen, meaning = pair[0], asked or pair[1]
        if meaning != pair[1]:
            warnings.append(f"The file labels {listed(chosen)} as {pair[1]}. They are read as {meaning}, as asked.")
    elif asked in _PAIRS:
        if len(chosen) == 1 and chosen[0].is_complex:
            raise UnreadableFile(f"{chosen[0]} is complex already; leave out the option columns", "columns")
        if len(chosen) == 1:
            raise UnreadableFile(f"{asked} needs two columns, and there is only {chosen[0]}", "columns")
        if len(chosen) > 2:
            _ask_which(chosen)
        if not options.signal and chosen[0].role in ("phase", "deg", "rad", "im"):
            chosen = chosen[::-1]
        meaning = str(asked)
    elif asked:
        meaning = asked
    elif len(chosen) == 1:
        meaning = "db" if chosen[0].role == "db" and not chosen[0].is_complex else "real"
    elif {one.role for one in chosen} - {None, "re", "im", "mag", "magnitude"} or not (options.signal or channels):
        raise UnreadableFile(
            f"the file does not say what {listed(chosen)} mean; give the option columns: {_CHOICES}", "columns"
        )
    else:
        meaning = "re_im" if options.signal else "real"
    if meaning == "re_im" and len({one.unit for one in chosen if one.unit in UNITS}) > 1:
        raise UnreadableFile(
            f"{listed(chosen)} are in different units; convert one, or name others with the option signal", "signal"
        )
    if meaning == "db":
        warnings.append("The values in dB are read as linear magnitudes, 10^(dB/20). There is no phase.")
    if len(chosen) > 1 and meaning not in _PAIRS:
        warnings.append(f"The rows are {listed(chosen)}. If two of them are I and Q, name them in the option signal.")
    if not options.signal and (left := [one for one in series if one not in chosen]):
        warnings.append(f"The signal is {listed(chosen)}. Not read: {listed(left)}.")
    return Choice(chosen, meaning, tuple(warnings))


def _of_parameter(series: Sequence[Series], wanted: str | None) -> Sequence[Series]:
    held = sorted({one.parameter for one in series if one.parameter})
    if wanted and held:
        if wanted.upper() not in held:
            raise UnreadableFile(f"the file holds {listed(held)}, not {wanted}", "parameter")
        return [one for one in series if one.parameter == wanted.upper()] if len(held) > 1 else series
    if len(held) > 1:
        raise UnreadableFile(f"the file holds {listed(held)}; choose one with the option parameter", "parameter")
    return series


def _ask_which(series: Sequence[Series]) -> NoReturn:
    raise UnreadableFile(f"any of {listed(series)} may be the signal; name one or two with the option signal", "signal")

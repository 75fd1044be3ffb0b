"""What the user can say where a file leaves something open."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from drivers.readers.errors import UnreadableFile
from drivers.readers.units import UNITS, unit_named

Columns = Literal["re_im", "db_deg", "db_rad", "mag_deg", "mag_rad", "real", "db"]


def _known_unit(text: str) -> str:
    unit = unit_named(text)
    if unit is None:
        raise ValueError(f"{text[:40]!r} is no unit that is known here; use one of {', '.join(UNITS)}")
    return unit


def _several(value: Any) -> Any:
    return (value,) if isinstance(value, str | int) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Unit = Annotated[str, AfterValidator(_known_unit)]
Key = Annotated[str, Field(min_length=1, max_length=500)] | Annotated[int, Field(strict=True, ge=1)]
_Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e30, le=1e30)]


class ReadOptions(BaseModel):
    """Settles what a file leaves open. An option overrules the file, with a warning."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    axis_unit: Unit | None = None
    """The unit of the last, fastest axis, such as `ns` or `GHz`."""
    axis_units: dict[str, Unit] | None = None
    """The units of any axes, by their names."""
    columns: Annotated[Columns, BeforeValidator(_lower)] | None = None
    """What the signal's columns, channels or variables mean: a pair that makes a complex value, or real traces."""
    parameter: Annotated[str, Field(pattern=r"^[Ss]([1-9]{2}|[1-9]\d?_[1-9]\d?)$")] | None = None
    """Which of a network analyser's parameters to read, such as `S21`."""
    signal: Annotated[tuple[Key, ...], Field(min_length=1, max_length=2), BeforeValidator(_several)] | None = None
    """The column, channel, stream or variable with the signal, or the two with I and Q. A number counts from 1."""
    axes: Annotated[tuple[Key | None, ...], Field(min_length=1, max_length=8), BeforeValidator(_several)] | None = None
    """The columns or the variables with the axes, slowest first. Null for an axis that the file does not hold."""
    axis_step: Annotated[_Number, Field(gt=0)] | None = None
    """The spacing of a last axis that the file does not hold or only counts, in `axis_unit`."""
    axis_start: _Number | None = None
    """With `axis_step`: the first value of that axis. Zero if left out."""
    decimal: Annotated[Literal["point", "comma"], BeforeValidator(_lower)] | None = None
    """The decimal mark of a text table."""


def refuse_unused(options: ReadOptions, kind: str, *names: str) -> None:
    """Refuse the options `names`, which have no effect on a file of this `kind`, if any of them is given."""
    for name in names:
        if getattr(options, name) is not None:
            raise UnreadableFile(f"the option {name} does not apply to {kind}; leave it out", name)

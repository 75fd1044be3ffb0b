"""Quantities of a rig that can be written in more than one way, and how a change to one way replaces the others."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from pulses.errors import InputError
from pulses.spec.base import Spec, reason_of

_Table = TypeVar("_Table", bound=Spec)

FOLLOWS = {
    "spins.count": ("spins.concentration_molar",),
    "spins.polarization": ("spins.temperature_k",),
    "spins.coupling_hz": ("spins.nutation", "spins.conversion_mt_per_root_w"),
    "spins.offsets.center_hz": ("spins.field_mt",),
    "spins.offsets.width_hz": ("spins.offsets.width_mt",),
    "receiver.added_noise_photons": ("receiver.noise_figure_db", "receiver.noise_temperature_k"),
}
"""The fields that a rig fills in for itself, each with the fields in the lab's units from which it can follow."""
_WAYS = (
    ("resonator.kappa_per_s", "resonator.quality_factor", "resonator.linewidth_hz"),
    ("line.drive_per_volt", "line.power_dbm", "line.power_w"),
    *((base, *sources) for base, sources in FOLLOWS.items()),
)
"""Each row lists the ways to give one quantity."""
_ALSO_REPLACES = {
    "line.drive_per_volt": ("line.power_at_volts", "line.attenuation_db"),
    "spins.count": ("spins.volume_ul",),
}
"""Fields that only serve the other ways of the row."""
REPLACES = {
    given: (*(path for path in ways if path != given), *_ALSO_REPLACES.get(given, ()))
    for ways in _WAYS
    for given in ways
}
"""The fields that a value for each of these takes the place of."""
_OF_A_TABLE = ("spins.offsets.offsets_hz", "spins.offsets.weights")
_OF_A_SHAPE = ("spins.offsets.width_hz", "spins.offsets.width_mt")
_AGREEMENT, _AGREEMENT_HZ = 1e-6, 1e-3
"""A rig that was read back holds both a value and its source. They may differ by this share, which allows for
rounding on the way, and the line's centre, which can be 0, may differ by this many hertz."""


def filled_in(table: _Table, inner: str, value: float, path: str, source: str) -> _Table:
    """A copy of one of the rig's tables that holds a derived value, which does not count as stated.

    Args:
        table: Such as the spins.
        inner: The value's dotted path within the table.
        value: What follows from the source.
        path: The value's dotted path within the rig.
        source: The dotted path of the field that gives the value.

    Raises:
        InputError: The table states another value, or the value is out of range.
    """
    name, _, rest = inner.partition(".")
    if rest:
        return table.model_copy(update={name: filled_in(getattr(table, name), rest, value, path, source)})
    stated = {field: getattr(table, field) for field in table.model_fields_set}
    slack = _AGREEMENT_HZ if name == "center_hz" else 0.0
    if name in stated and not math.isclose(stated[name], value, rel_tol=_AGREEMENT, abs_tol=slack):
        message = f"it gives {path} = {value:.9g}, but that is also stated, as {stated[name]:.9g}; keep one of the two"
        raise InputError(source, message)
    try:
        table.model_validate(stated | {name: value})
    except ValidationError as error:
        reason, limit = reason_of(error.errors()[0])
        message = f"it gives {path} = {value:.4g}, but {reason}; check the units"
        raise InputError(source, message, value=value, limit=limit) from None
    filled = table.model_copy(update={name: value})
    filled.model_fields_set.discard(name)
    return filled


def without_sources(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a rig without the fields in the lab's units from which others follow."""
    return _without(tables, "spins.volume_ul", *(source for sources in FOLLOWS.values() for source in sources))


def laid_over(stated: Mapping[str, Any], filled: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of a rig with `changes` laid over them. The arguments are left as they are.

    Args:
        stated: The rig as it was written.
        filled: The same with every value that follows from others.
        changes: Tables with the fields to change.
    """
    changes = _without_repeats(stated, filled, changes)
    stated = _without(stated, *_replaced_by(changes))
    if shape := at(changes, "spins.offsets.shape"):
        stated = _without(stated, *(_OF_A_SHAPE if shape == "table" else _OF_A_TABLE))
    merged = _merge(stated, changes)
    return _without(merged, *(path for path in FOLLOWS if at(merged, path) is None))


def changes_between(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The fewest changes that make the second rig of the first. Both are whole, as `Rig.model_dump` gives them.

    A value that follows from others is left out, so that it goes on following them through further changes.
    """
    changes = _differences(_without_derived(first), _without_derived(second))
    return _without(changes, *(path for path in _replaced_by(changes) if at(changes, path) is None))


def _replaced_by(changes: Mapping[str, Any]) -> list[str]:
    return [path for given, paths in REPLACES.items() if at(changes, given) is not None for path in paths]


def _without_derived(tables: Mapping[str, Any]) -> dict[str, Any]:
    derived = (base for base, sources in FOLLOWS.items() if any(at(tables, path) is not None for path in sources))
    return _without(tables, *derived)


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in second.items():
        if isinstance(value, Mapping) and isinstance(first.get(name), Mapping):
            if inner := _differences(first[name], value):
                found[name] = inner
        elif value != first.get(name):
            found[name] = value
    return found


def _without_repeats(
    stated: Mapping[str, Any], filled: Mapping[str, Any], changes: Mapping[str, Any]
) -> Mapping[str, Any]:
    """A client may read the whole rig, alter one field and send all of it back.

    That holds both a derived value and its source. The one that was not altered is dropped, so the other one counts.
    """
    for base, sources in FOLLOWS.items():
        source = next((path for path in sources if at(stated, path) is not None), None)
        if source and at(changes, base) is not None and any(at(changes, path) is not None for path in sources):
            behind = (source, *_ALSO_REPLACES.get(base, ()))
            if at(changes, base) == at(filled, base):
                changes = _without(changes, base)
            elif all(at(changes, path) == at(filled, path) for path in behind) and _alone(filled, changes, base):
                changes = _without(changes, *behind)
    return changes


def _alone(filled: Mapping[str, Any], changes: Mapping[str, Any], base: str) -> bool:
    """Whether `base` was altered by hand. In the whole of another rig, it may differ because the resonator does."""
    resonator = changes.get("resonator")
    return not isinstance(resonator, Mapping) or resonator.items() <= filled["resonator"].items()


def at(tables: Any, path: str) -> Any:
    """The value at a dotted path in nested tables, or None if there is none."""
    for step in path.split("."):
        tables = tables.get(step) if isinstance(tables, Mapping) else None
    return tables


def _without(tables: Mapping[str, Any], *paths: str) -> dict[str, Any]:
    kept = dict(tables)
    for path in paths:
        name, _, rest = path.partition(".")
        if not rest:
            kept.pop(name, None)
        elif isinstance(kept.get(name), Mapping):
            kept[name] = _without(kept[name], rest)
    return kept


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = _merge(merged[name], value) if nested else value
    return merged

"""Dotted paths to the numeric fields of a rig or a sequence."""

from types import UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

from pydantic import BaseModel, ValidationError

from pulses.errors import InputError
from pulses.spec.base import reason_of
from pulses.spec.rig import Rig
from pulses.spec.spelling import advice_on

_Model = TypeVar("_Model", bound=BaseModel)


def path_fault(roots: dict[str, BaseModel], path: str) -> str | None:
    """Why a dotted path from one of the roots does not lead to a field that takes a number, or None if it does."""
    root, *steps = path.split(".")
    if root not in roots:
        return f"a path starts with {' or '.join(roots)}, as in sequence.tau_s"
    value: Any = roots[root]
    place, numeric = root, False
    for step in steps:
        if isinstance(value, BaseModel):
            fields = type(value).model_fields
            if step not in fields:
                advice = advice_on(step, fields) or f"it has {', '.join(fields)}"
                return f"{place} has no field {step!r}; {advice}"
            value, numeric = getattr(value, step), _takes_number(fields[step].annotation)
        elif isinstance(value, tuple) and value:
            if step not in map(str, range(len(value))):
                return f"{place} is a list, so an index from 0 to {len(value) - 1} must follow it"
            value = value[int(step)]
            numeric = isinstance(value, int | float)
        elif isinstance(value, dict):  # the AWG's profile, whose names only the maker of the grid knows
            value, numeric = value.get(step), True
        else:
            return f"{place} has nothing within it"
        place = f"{place}.{step}"
    return None if numeric else "it is not a field that takes a number"


def _takes_number(annotation: Any) -> bool:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _takes_number(arguments[0])
    return any(map(_takes_number, arguments)) if origin in (Union, UnionType) else annotation in (int, float)


def changed(model: _Model, values: dict[str, float]) -> _Model:
    """The rig or the sequence with these values, validated as if the user had written it so."""
    if not values:
        return model
    data = model.model_dump(mode="json", exclude_none=True)
    changes: dict[str, Any] = {}
    for path, value in values.items():
        _, *steps = path.split(".")
        _put(changes, data, steps, int(value) if value.is_integer() and abs(value) < 2**53 else value)
    try:
        # Only the changes go to `merged`, so that a field replaces its alternatives.
        return cast(_Model, model.merged(changes)) if isinstance(model, Rig) else model.model_validate(data)
    except ValidationError as error:
        raise _refusal(error, values) from None


def _put(changes: dict[str, Any], data: Any, steps: list[str], value: float) -> None:
    """Set the value in `data`, and note in `changes` the field, or the whole list, that it alters."""
    key, *rest = steps
    step = int(key) if isinstance(data, list) else key
    if rest:
        _put(changes.setdefault(key, {}) if isinstance(data[step], dict) else {}, data[step], rest, value)
    else:
        data[step] = value
    if not isinstance(data[step], dict):
        changes[key] = data[step]


def _refusal(error: ValidationError, values: dict[str, float]) -> InputError:
    first = error.errors()[0]
    path = max(values, key=lambda path: len(set(path.split(".")).intersection(map(str, first["loc"]))))
    reason, limit = reason_of(first)
    return InputError(path, f"{values[path]:g} is refused: {reason}", value=values[path], limit=limit)

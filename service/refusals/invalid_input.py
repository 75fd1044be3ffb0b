"""What is wrong with an input, in words that name the field, the value, the limit and the way out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, Self

from pydantic import BaseModel, TypeAdapter, ValidationError

from pulses import InputError
from pulses.spec import advice_on, reason_of

_MOST_FAULTS = 20
_OTHER_LIMITS = ("min_length", "max_length", "expected", "expected_tags")
PATTERNS_IN_WORDS = {
    "name": "a name has up to 100 letters, digits, spaces and signs out of _ . + - = , ( ); it begins with a letter, a "
    "digit or _, and does not end in a space",
    "parameter": "write S and the numbers of two ports, such as S21, or S10_2 where a number has two digits",
}
"""What each field that is checked by a regular expression takes, by the field's name."""


class Fault(BaseModel):
    """One thing that is wrong with the input."""

    field: str
    message: str
    value: Any = None
    limit: Any = None

    @classmethod
    def of(cls, error: InputError, **more: Any) -> Self:
        """The fault that an error names, in a form that is safe to send. `more` are a subclass's own fields."""
        field, message = printable(error.field), printable(error.message)
        return cls(field=field, message=message, value=plain(error.value), limit=plain(error.limit), **more)


class InvalidInput(InputError):
    """One or more faults. As an `InputError` it speaks for the first."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults[0].field, faults[0].message, value=faults[0].value, limit=faults[0].limit)
        self.args = ("; ".join(f"{fault.field}: {fault.message}" for fault in faults),)
        self.faults = list(faults)


def invalid(error: ValidationError, data: Any, model: Any, prefix: str = "") -> InvalidInput:
    """A pydantic error about `data`, with its fields named as the user wrote them."""
    return InvalidInput(faults_of(error.errors(), data, model, prefix))


def faults_of(errors: Iterable[Mapping[str, Any]], data: Any, model: Any, prefix: str = "") -> list[Fault]:
    """The first of pydantic's errors in plain words.

    Args:
        errors: As `ValidationError.errors` gives them.
        data: The input that they are about.
        model: The type that `data` should have, which gives the names to suggest for a misspelt one.
        prefix: The dotted path of `data` within the whole request.
    """
    telling = (error for error in errors if not _follows_from_another(error))
    return [_fault(error, data, model, prefix) for error in islice(telling, _MOST_FAULTS)]


def _fault(error: Mapping[str, Any], data: Any, model: Any, prefix: str) -> Fault:
    kind, context = error["type"], error.get("ctx", {})
    path = _path(error["loc"], data, kind == "missing")
    value = None if kind == "missing" else plain(error.get("input"))
    message, limit = reason_of(error)
    if kind == "missing":
        message = "this field is required"
    elif kind == "extra_forbidden":
        advice = advice_on(path[-1][:200], _fields_at(model, error["loc"][:-1]))
        message = f"no such field here; {advice}" if advice else "no such field here"
    elif isinstance(cause := context.get("error"), InputError):
        path, message, value, limit = [*path, cause.field], cause.message, plain(cause.value), cause.limit
    elif kind in ("union_tag_invalid", "union_tag_not_found"):
        path, value = [*path, context["discriminator"].strip("'")], plain(context.get("tag"))
        message = f"{value!r} is not one of {context['expected_tags']}" if value else "this field is required"
    elif kind == "string_pattern_mismatch":
        form = PATTERNS_IN_WORDS.get(path[-1] if path else "", "see this field's description")
        message = f"{value!r} will not do: {form}"
    elif kind not in ("value_error", "too_short", "too_long"):
        if value is not None:
            message += f", not {value!r}"
        elif error.get("input") is None:
            message += ", not null"
    limit = next((context[name] for name in _OTHER_LIMITS if name in context), limit)
    field = ".".join(filter(None, [prefix, *path])) or "body"
    return Fault(field=printable(field[:200]), message=printable(message[:600]), value=value, limit=plain(limit))


def _follows_from_another(error: Mapping[str, Any]) -> bool:
    """A list whose items are at fault is also reported as too short, though it is not."""
    return bool(error["type"] == "too_short" and len(error["input"]) >= error["ctx"]["min_length"])


def plain(value: Any) -> Any:
    """A value that is safe to send back: short, and with no NaN or Infinity."""
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, str):
        return printable(value[:200])
    if isinstance(value, int):
        return value if abs(value) < 2**63 else "a very large number"
    if isinstance(value, list | tuple) and len(value) <= 8 and not any(isinstance(v, list | dict) for v in value):
        return [plain(item) for item in value]
    return None


@cache
def _schema_of(model: Any) -> dict[str, Any]:
    return TypeAdapter(model).json_schema()


def _fields_at(model: Any, location: Sequence[str | int]) -> set[str]:
    """The field names of the table at one of pydantic's locations, which also name the member of each union."""
    schema = _schema_of(model)

    def members(node: dict[str, Any]) -> list[dict[str, Any]]:
        if "$ref" in node:
            return members(schema["$defs"][node["$ref"].rpartition("/")[2]])
        return [member for part in node.get("anyOf", node.get("oneOf", ())) for member in members(part)] or [node]

    def tags(node: dict[str, Any]) -> list[Any]:
        return [tag for field in node.get("properties", {}).values() for tag in field.get("enum", [field.get("const")])]

    nodes = members(schema)
    for step in location:
        inner = [node.get("items") if isinstance(step, int) else node.get("properties", {}).get(step) for node in nodes]
        within = [member for part in inner if part for member in members(part)]
        nodes = within or [node for node in nodes if step in tags(node)] or nodes
    return {name for node in nodes for name in node.get("properties", ())}


def printable(text: str) -> str:
    """The text with a question mark for each lone surrogate, which neither JSON nor the store can hold."""
    return text.encode(errors="replace").decode()


def _path(location: Sequence[str | int], data: Any, missing: bool) -> list[str]:
    """The location without the names of union members, which the user never wrote."""
    path = []
    for depth, step in enumerate(location, 1):
        listed = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if listed or (isinstance(data, Mapping) and step in data):
            data = data[step]
        elif not (missing and depth == len(location)):
            continue
        path.append(str(step))
    return path

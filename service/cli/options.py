"""Request bodies from the command line."""

import json
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from pulses import InputError
from service.refusals.invalid_input import invalid

_T = TypeVar("_T")


def with_settings(
    body: dict[str, Any], settings: list[str], flag: str = "--set", example: str = "robust.kappa_fraction=0.05"
) -> dict[str, Any]:
    """The given values of `body`, with each `dotted.path=value` put in. A value is JSON, or else text."""
    body = {name: value for name, value in body.items() if value is not None}
    for setting in settings:
        path, equals, text = setting.partition("=")
        *tables, name = path.strip().split(".")
        place = body
        for table in tables:
            place = place.setdefault(table, {}) if isinstance(place, dict) else place
        if not equals or not isinstance(place, dict):
            raise InputError(flag, f"{setting!r} is not of the form {example}", value=setting)
        try:
            place[name] = json.loads(text)
        except ValueError:
            place[name] = text
    return body


def validated(model: type[_T], body: dict[str, Any]) -> _T:
    """`body` as a `model`. A mistake in it raises the `InputError` that a request would be answered with."""
    try:
        return TypeAdapter(model).validate_python(body)
    except ValidationError as error:
        raise invalid(error, body, model) from None


def dotted(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in nested tables, with its dotted path."""
    for name, value in tables.items():
        yield from dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]

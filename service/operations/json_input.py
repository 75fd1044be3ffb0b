"""JSON from a client, parsed within bounds and without holding up other threads."""

import json
from collections.abc import Iterator
from typing import Any

from pulses import InputError
from service.bodies import parse_in_steps
from service.operations.budget import hold
from service.refusals import printable

MAX_JSON_BYTES = 16_000_000
MAX_NESTING = 32
MAX_PARTS = 400_000
"""Lists, objects and fields together. A custom sequence with the most pulses and windows has half as many."""

# A value is parsed, validated, and written out again for the answer and the store.
_BYTES_PER_VALUE, _COPIES_OF_THE_TEXT = 60, 5


def parse_json(data: bytes, field: str) -> Any:
    """The value of a JSON text. Its memory is held until the request ends.

    Raises:
        InputError: For `field`, if it is no JSON or has too many parts; or for the part at fault, if that is nested too
            deeply or is text with a lone surrogate.
    """
    if (parts := sum(map(data.count, (b"[", b"{", b":")))) > MAX_PARTS:
        message = f"it has {parts} lists, objects and fields, and no request needs over {MAX_PARTS}"
        raise InputError(field, message, value=parts, limit=MAX_PARTS)
    hold(_COPIES_OF_THE_TEXT * len(data) + _BYTES_PER_VALUE * data.count(b","), field, "send fewer values")
    try:
        value = parse_in_steps(data)
    except json.JSONDecodeError as error:
        near = error.doc[max(0, error.pos - 20) : error.pos + 20]
        raise InputError(field, f"this is not JSON: {error.msg}, near {near!r}") from None
    except ValueError as error:  # not UTF-8, or a number with thousands of digits
        raise InputError(field, f"this is not JSON: {error}") from None
    except RecursionError:
        raise _too_deep(field) from None
    for path, text in texts_in(value, () if field == "body" else (field,)):
        if not text.isascii() and printable(text) != text:
            message = f"the string {text[:40]!r} is no Unicode text, since it has half of a surrogate pair; remove that"
            raise InputError(path or field, message)
    return value


def texts_in(value: Any, path: tuple[object, ...] = ()) -> Iterator[tuple[str, str]]:
    """Every string in parsed JSON with its dotted path, and every key with the path of its object."""
    if isinstance(value, str):
        yield ".".join(map(str, path)), value
    elif isinstance(value, dict | list):
        if len(path) >= MAX_NESTING:
            raise _too_deep(str(path[0]) if isinstance(path[0], str) else "body")
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(step, str):
                yield from texts_in(step, path)
            if isinstance(item, (str, dict, list)):
                yield from texts_in(item, (*path, step))


def _too_deep(field: str) -> InputError:
    return InputError(field, f"it is nested over {MAX_NESTING} deep, which no request needs", limit=MAX_NESTING)

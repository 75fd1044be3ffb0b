"""What all bodies of requests and answers share, and JSON that does not hold up other threads."""

import json
from collections.abc import Iterator
from dataclasses import fields
from importlib.metadata import version
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from pulses.spec import Spec

VERSION = version("echodrive")
_NESTING = (dict, list, tuple)
_PARTS_AT_ONCE = 1000


class Body(BaseModel):
    """The base of what the service answers."""

    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)


class WhatIf(Spec):
    """The base of requests that compute on the server's rig, or on a variant of it."""

    rig: dict[str, Any] = Field(default_factory=dict)
    """Laid over the server's rig, field by field; null clears an optional field."""


def as_lists(result: Any) -> dict[str, Any]:
    """The arrays of a dataclass as nested lists, with None for NaN."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {name: np.where(np.isfinite(array), array, np.array(None)).tolist() for name, array in arrays.items()}


def parse_in_steps(text: str | bytes) -> Any:
    """`json.loads` that lets other threads run. Alone it would hold up a `stop` until the text is through."""
    return json.loads(text, parse_float=lambda number: float(number), parse_int=lambda number: int(number))


def dump_in_steps(value: Any, **options: Any) -> str:
    """JSON of a model or of plain values, written so that other threads can run. `options` are `model_dump`'s."""
    return b"".join(_pieces(value.model_dump(**options) if isinstance(value, BaseModel) else value)).decode()


def _is_small(value: Any) -> bool:
    """Whether it has so few parts, at all depths together, that it can be written in one go."""
    waiting, parts = [value], 0
    while waiting:
        if (parts := parts + len(one := waiting.pop())) > _PARTS_AT_ONCE:
            return False
        waiting += [item for item in (one.values() if isinstance(one, dict) else one) if isinstance(item, _NESTING)]
    return True


def _pieces(value: Any) -> Iterator[bytes]:
    if not isinstance(value, _NESTING) or _is_small(value):
        yield to_json(value, inf_nan_mode="null")
    elif isinstance(value, dict):
        for place, (name, item) in enumerate(value.items()):
            yield (b"," if place else b"{") + to_json(str(name)) + b":"
            yield from _pieces(item)
        yield b"}"
    elif isinstance(value[0], _NESTING):
        for place, item in enumerate(value):
            yield b"," if place else b"["
            yield from _pieces(item)
        yield b"]"
    else:
        yield to_json(value, inf_nan_mode="null")

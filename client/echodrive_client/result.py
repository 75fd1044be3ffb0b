"""How an answer of the service becomes an object with typed fields."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, Dict, Mapping, Union, get_args, get_origin, get_type_hints

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:  # an old NumPy has no typed arrays
    Array = np.ndarray

Json = Dict[str, Any]
_SHOWN_LETTERS = 40
"""Of each field in a `repr`, so that a result with long arrays still fits a screen."""


class Result:
    """An answer of the service. Its fields have the names and the units of the REST interface."""

    raw: Json
    """The whole answer as it came, including any field that this release of the client does not know."""

    def __init__(self, raw: Mapping[str, Any]) -> None:
        self.raw = dict(raw)
        kind: type = type(self)
        for name, hint in fields_of(kind).items():
            if name in raw:
                setattr(self, name, _converted(raw[name], hint))
            elif get_origin(hint) in (Union, list):  # answers that an earlier release stored lack the later fields
                setattr(self, name, None if get_origin(hint) is Union else [])

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in vars(self).items() if name != "raw"}
        fields = (f"{name}={text if len(text) <= _SHOWN_LETTERS else '...'}" for name, text in shown.items())
        return f"{type(self).__name__}({', '.join(fields)})"


@lru_cache(maxsize=None)
def fields_of(kind: type) -> Dict[str, Any]:
    """The type of each field that a kind of `Result` takes from its answer."""
    return {name: hint for name, hint in get_type_hints(kind).items() if name != "raw"}


def _converted(value: Any, hint: Any) -> Any:
    origin, inner = get_origin(hint), get_args(hint)
    if value is None:
        return None
    if origin is Union:
        return _converted(value, inner[0])
    if origin is list:
        return [_converted(item, inner[0]) for item in value]
    if origin is dict:
        return {name: _converted(item, inner[1]) for name, item in value.items()}
    if origin is tuple:
        return tuple(value)
    if hint is Array:
        return value if isinstance(value, np.ndarray) else np.array(value, float)  # null becomes NaN
    if hint in (float, int):
        return hint(value)
    return hint(value) if isinstance(hint, type) and issubclass(hint, Result) else value

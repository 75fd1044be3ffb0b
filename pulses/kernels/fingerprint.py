"""A digest of everything that goes into a kernel's machine code.

Numba compiles the functions that a kernel calls, and the constants that it reads, into the kernel itself. So the
digest follows every name in the kernel, through all files. It leaves out comments, docstrings and line numbers,
so that only a change in what is computed costs a new compilation.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types

_LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy")
"""Their code is not followed: the cache is keyed on their versions."""


def fingerprint(*values: object) -> str:
    """Sixteen hexadecimal digits that change whenever one of the values does, or anything that it refers to."""
    return hashlib.sha256("\n".join(_describe(values, set())).encode()).hexdigest()[:16]


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    if hasattr(value, "py_func") and not isinstance(value, ModuleType):  # another kernel
        yield from _describe((sorted(value.targetoptions.items()), value.py_func), seen)
    elif hasattr(value, "_defn") and not isinstance(value, ModuleType):  # an intrinsic, and the operators beside it
        yield from (value._defn.__name__, inspect.getsource(sys.modules[value._defn.__module__]))
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen and not _in_library(value.__module__):
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _describe((value.__defaults__, value.__kwdefaults__, cells), seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, types.BaseTuple):  # Numba's name for a named tuple leaves out the order of its fields
        yield from _describe((getattr(value, "instance_class", None), getattr(value, "types", ())), seen)
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__}"
        yield from _describe((getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})), seen)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} in {getattr(value, '_fields', 'order')}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    else:
        yield value.__name__ if isinstance(value, ModuleType) else repr(value)


def _describe_code(code: CodeType, namespace: dict[str, Any], seen: set[FunctionType]) -> Iterator[str]:
    yield repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
    loaded: Any = None
    for instruction in dis.get_instructions(code):
        name, argument = instruction.opname, instruction.argval
        yield name
        if isinstance(argument, CodeType):
            yield from _describe_code(argument, namespace, seen)
            continue
        if name == "LOAD_GLOBAL":
            loaded = namespace.get(argument)
        elif name in ("LOAD_ATTR", "LOAD_METHOD") and _is_own_module(loaded):
            loaded = getattr(loaded, argument, None)
        elif name != "EXTENDED_ARG":
            loaded = None
        # Python 3.11 does not resolve the names of keyword arguments.
        yield from _describe((code.co_consts[instruction.arg or 0] if name == "KW_NAMES" else argument, loaded), seen)


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and not _in_library(value.__name__)

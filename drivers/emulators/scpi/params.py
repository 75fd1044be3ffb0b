"""A command's parameters, converted strictly to the types that it takes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from drivers.emulators.scpi.status import Code, ScpiError, quote

_T = TypeVar("_T")

_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(E[+-]?[0-9]+)?", re.IGNORECASE)
_NON_DECIMAL = re.compile(r"#(H[0-9A-F]{1,16}|Q[0-7]{1,22}|B[01]{1,64})", re.IGNORECASE)
_BASES = {"H": 16, "Q": 8, "B": 2}


@dataclass(frozen=True)
class Quoted:
    """A string parameter, without its quotes."""

    text: str


# Bare text (a number or a keyword), a string, or the payload of a block.
Param = str | Quoted | bytes


def short_form(mnemonic: str) -> str:
    """``FREQ`` for ``FREQuency``."""
    return re.sub("[a-z]", "", mnemonic)


def show(param: Param) -> str:
    """The parameter as the log and errors show it. A block appears as its size."""
    if isinstance(param, bytes):
        return f"<{len(param)} bytes>"
    return quote(param.text) if isinstance(param, Quoted) else param


def number(param: Param, low: float, high: float) -> float:
    """A number from ``low`` to ``high``. Like each converter here, it raises ScpiError for anything else."""
    if isinstance(param, str) and _DECIMAL.fullmatch(param):
        value = float(param)
    elif isinstance(param, str) and _NON_DECIMAL.fullmatch(param):
        value = float(int(param[2:], _BASES[param[1].upper()]))
    else:
        raise ScpiError(Code.DATA_TYPE_ERROR, f"{show(param)} is not a number")
    # A decimal limit and the same limit computed by a client may differ in the last bit.
    if not low - 1e-12 * abs(low) <= value <= high + 1e-12 * abs(high):
        raise ScpiError(Code.DATA_OUT_OF_RANGE, f"{param} is outside {low:.10g} to {high:.10g}")
    return value


def integer(param: Param, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``."""
    value = number(param, low, high)
    if not value.is_integer():
        raise ScpiError(Code.DATA_TYPE_ERROR, f"{show(param)} is not a whole number")
    return int(value)


def rounded(param: Param, low: float, high: float, digits: int) -> float:
    """A number from ``low`` to ``high``, rounded to ``digits`` significant digits."""
    return float(f"{number(param, low, high):.{digits}g}")


def on_grid(param: Param, low: float, high: float, step: float) -> float:
    """The nearest multiple of ``step``. One that is a multiple already is kept to the bit."""
    asked = number(param, low, high)
    nearest = round(asked / step) * step
    return asked if abs(asked - nearest) < 1e-6 * step else nearest


def numbered(items: Sequence[_T], suffix: int, what: str) -> _T:
    """The item that a header's suffix, counted from 1, stands for."""
    if not 1 <= suffix <= len(items):
        raise ScpiError(Code.HEADER_SUFFIX_OUT_OF_RANGE, f"there is no {what} {suffix}")
    return items[suffix - 1]


def keyword(param: Param, *mnemonics: str) -> str:
    """The short form of the mnemonic that ``param`` spells, in its short or its long form."""
    for mnemonic in mnemonics:
        if isinstance(param, str) and param.upper() in (short_form(mnemonic), mnemonic.upper()):
            return short_form(mnemonic)
    raise ScpiError(Code.ILLEGAL_PARAMETER_VALUE, f"{show(param)} is none of {', '.join(mnemonics)}")


def keyword_or_integer(param: Param, high: int, *mnemonics: str) -> str | int:
    """One of ``mnemonics``, or a whole number from 1 to ``high``."""
    return keyword(param, *mnemonics) if isinstance(param, str) and param.isalpha() else integer(param, 1, high)


def boolean(param: Param) -> bool:
    """True for ON or 1, and false for OFF or 0."""
    return keyword(param, "ON", "OFF", "1", "0") in ("ON", "1")


def string(param: Param) -> str:
    """The text of a string in quotes."""
    if not isinstance(param, Quoted):
        raise ScpiError(Code.DATA_TYPE_ERROR, f"{show(param)} is not a string in quotes")
    return param.text


def block(param: Param) -> bytes:
    """The payload of a block."""
    if not isinstance(param, bytes):
        raise ScpiError(Code.DATA_TYPE_ERROR, f"{show(param)} is not a block")
    return param

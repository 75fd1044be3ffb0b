"""The base class and number types of everything that a user writes down."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from pulses.limits import MAX_TABLE_ROWS


class Spec(BaseModel):
    """Immutable, and refuses unknown fields so that a typo never falls back to a default."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    def _exactly_one(self, *names: str) -> None:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(names)}; got {' and '.join(given) or 'none'}")

    def _at_most_one(self, *names: str) -> None:
        if all(getattr(self, name) is not None for name in names):
            raise ValueError(f"{' and '.join(names)} give the same quantity; keep one of them")

    def _at_least_one(self, *names: str) -> None:
        if all(getattr(self, name) is None or name not in self.model_fields_set for name in names):
            raise ValueError(f"give one of {', '.join(names)}")


def _whole(value: Any) -> Any:
    # MATLAB and LabVIEW write every number as a float.
    return int(value) if isinstance(value, float) and value.is_integer() else value


# The bounds are far outside physics. They keep squares and products finite.
Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e30, le=1e30)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e30)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
Column = Annotated[tuple[Real, ...], Field(min_length=1, max_length=MAX_TABLE_ROWS, fail_fast=True)]
InitialState = Literal["steady", "saturated", "equilibrium"]
"""The state of the spins at the start of a shot."""


def between(low: float, high: float) -> Any:
    """The constraint for a finite number within a closed range."""
    return Field(strict=True, allow_inf_nan=False, ge=low, le=high)


def check_table(values: tuple[float, ...], weights: tuple[float, ...], name: str) -> None:
    """Raise `ValueError` unless each value in the column `name` has a weight, and the weights make a distribution."""
    if len(values) != len(weights):
        raise ValueError(f"{name} has {len(values)} rows but weights has {len(weights)}")
    if min(weights) < 0 or max(weights) <= 0:
        raise ValueError("weights must not be negative, and at least one must be above zero")


def reason_of(error: Mapping[str, Any]) -> tuple[str, Any]:
    """Turn one of pydantic's errors into a plain sentence. Also returns the bound that a number broke, or None."""
    bound = next((bound for name, bound in error.get("ctx", {}).items() if name in ("gt", "ge", "lt", "le")), None)
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if bound is not None:  # pydantic writes 1e-12 out in full
        reason = f"{reason.rsplit(' ', 1)[0]} {bound:g}"
    return reason.replace("Tuple", "the list").replace(" after validation", ""), bound

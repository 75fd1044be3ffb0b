"""How a lab's values take the place of a model's facts."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import BaseModel, ValidationError

_Facts = TypeVar("_Facts", bound=BaseModel)


def overridden(defaults: _Facts, overrides: Mapping[str, object] | None, model: str) -> _Facts:
    """The facts of ``model`` with ``overrides`` over them. Raises ``ValueError`` for an unknown or impossible one."""
    facts = defaults.model_dump()
    try:
        return type(defaults).model_validate({**facts, **(overrides or {})})
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            if not detail["loc"]:
                problems.append(detail["msg"].removeprefix("Value error, "))
            elif detail["type"] == "extra_forbidden":
                problems.append(f"unknown fact {detail['loc'][0]!r}")
            else:
                problems.append(f"{detail['loc'][0]} = {detail['input']!r}: {detail['msg']}")
        raise ValueError(f"{model}: {'; '.join(problems)}. Known facts: {', '.join(facts)}") from None

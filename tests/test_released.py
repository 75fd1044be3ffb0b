"""Programs written against a release keep working.

To record the interface of today: PYTHONPATH=client python -m tests.test_released
"""

import inspect
import json
from pathlib import Path

import pydantic

import drivers
import echodrive_client
import pulses
import service

RELEASED = Path(__file__).parent / "data/released-interface.json"
_INHERITED = {*dir(pydantic.BaseModel), *dir(Exception)}


def signature_of(value):
    """The parameters that may be given by position, all that may be given by name, and those that must be given."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception without a constructor of its own
        return None
    single = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return [
        [one.name for one in single if one.kind != one.KEYWORD_ONLY],
        [one.name for one in single],
        [one.name for one in single if one.default is one.empty],
    ]


def members_of(kind):
    """With the fields that are only annotated, as those of the client's results are."""
    return {*dir(kind), *(name for base in kind.__mro__ for name in inspect.get_annotations(base))} - _INHERITED


def interface():
    found = {}
    for package in (pulses, drivers, service, echodrive_client):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = signature_of(value)
            members = members_of(value) if inspect.isclass(value) else ()
            found |= {f"{path}.{one}": signature_of(getattr(value, one, None)) for one in members if one[0] != "_"}
    return found


def breaks(released, now):
    for name, before in released.items():
        if name not in now:
            yield f"{name} is gone"
        elif before and now[name]:
            (positional, named, required), (positional_now, named_now, required_now) = before, now[name]
            if positional_now[: len(positional)] != positional or not set(named) <= set(named_now):
                yield f"{name} has lost or moved a parameter"
            if not set(required_now) <= set(required):
                yield f"{name} needs a further argument"


def test_no_released_name_or_parameter_is_lost():
    assert list(breaks(json.loads(RELEASED.read_text("utf-8")), interface())) == []


def test_each_kind_of_break_would_be_noticed():
    released = {"f": signature_of(lambda a, b=1: 0)}
    changed = (lambda b, a=1: 0, lambda a: 0, lambda a, b: 0, lambda a, b=1, c=2: 0)
    assert [len(list(breaks(released, {"f": signature_of(one)}))) for one in changed] == [2, 1, 1, 0]
    assert list(breaks(released, {})) == ["f is gone"]


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(signature)}" for name, signature in sorted(interface().items()))
    RELEASED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")

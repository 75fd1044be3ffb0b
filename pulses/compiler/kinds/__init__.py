"""What each kind of sequence plays. The kind `name` lives in the file `name.py`, which names its class as `KIND`."""

from importlib import import_module
from typing import Any

from pulses.compiler.kinds.base import Kind, Plan, Rotation, Slot
from pulses.spec.sequence import AnySequence

__all__ = ["Kind", "Plan", "Rotation", "Slot", "kind_of"]


def kind_of(sequence: AnySequence) -> Kind[Any]:
    """The sequence, with the rules of its kind."""
    kind: Kind[Any] = import_module(f"{__name__}.{sequence.kind.replace('-', '_')}").KIND(sequence)
    return kind

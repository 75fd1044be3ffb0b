"""The nutation experiment."""

from pulses.compiler.kinds.base import Rotation, Slot
from pulses.compiler.kinds.prepared import PreparedKind
from pulses.spec.sequence import Nutation


class NutationKind(PreparedKind[Nutation]):
    """The pulse under test, a wait, and a Hahn echo."""

    def rotations(self) -> dict[str, Rotation]:
        """The pulse under test has no usual angle."""
        return super().rotations() | {"nutate": Rotation(None, 90.0)}

    def preparation(self, rate: float) -> list[Slot]:
        """The pulse under test."""
        return [self.slot("nutate", 0.0, rate)]


KIND = NutationKind

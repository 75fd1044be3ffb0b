"""Inversion recovery and saturation recovery."""

from pulses.compiler.kinds.base import Rotation, Slot, check_delay
from pulses.compiler.kinds.hahn import echo_length_s
from pulses.compiler.kinds.prepared import PreparedKind
from pulses.errors import InputError, rounded, si
from pulses.program.grid import TOUCHING, nearest_sample
from pulses.spec.pulse import duration_of
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_REPEATS, Recovery

_SPACING_MARGIN = 1.3
"""Over a pulse and its free induction, so that the spins have dephased when the next saturating pulse comes."""


class RecoveryKind(PreparedKind[Recovery]):
    """One inverting pulse or several saturating ones, a wait, and a Hahn echo."""

    def check(self, rate: float) -> None:
        """Refuse an overlong τ, wait or spacing."""
        super().check(rate)
        if spacing_s := self.sequence.spacing_s:
            check_delay("spacing_s", spacing_s, spacing_s * (self.sequence.repeats or USUAL_REPEATS), rate)

    def rotations(self) -> dict[str, Rotation]:
        """The preparing pulse turns by 180° to invert, and by 90° to saturate."""
        return super().rotations() | {"prepare": Rotation(180.0 if self.sequence.method == "inversion" else 90.0, 90.0)}

    def defaults(self, rig: Rig) -> dict[str, object]:
        """The window, and the number and spacing of saturating pulses."""
        if self.sequence.method == "inversion":
            return super().defaults(rig)
        spacing_s = rounded(_SPACING_MARGIN * (duration_of(self.sequence.prepare) + echo_length_s(rig)))
        return super().defaults(rig) | {"repeats": USUAL_REPEATS, "spacing_s": spacing_s}

    def preparation(self, rate: float) -> list[Slot]:
        """The inverting pulse, or the saturating pulses."""
        spacing = nearest_sample((self.sequence.spacing_s or 0) * rate)
        slots = [self.slot("prepare", k * spacing, rate) for k in range(self.sequence.repeats or 1)]
        if len(slots) > 1 and slots[0].stop - spacing > TOUCHING:
            length_s = duration_of(self.sequence.prepare)
            message = f"pulses of {si(length_s, 's')} overlap at this spacing; lengthen it"
            raise InputError("sequence.spacing_s", message, value=self.sequence.spacing_s, limit=length_s)
        return slots


KIND = RecoveryKind

"""The fields of a rig that a disagreement is blamed on, and the range over which each is tried."""

import math
from typing import Any, NamedTuple

from pulses.analysis.changes import changes_for
from pulses.compiler import Shot
from pulses.spec.rig import Rig

_LONG_T2 = 10
"""A rig without a T2 is tried from one of so many times the shot's length."""


class Suspect(NamedTuple):
    """One field. The search moves it by x steps, mostly from −2 to 2 and never beyond ±4."""

    path: str
    """As the rig file spells it, such as `resonator.quality_factor`."""
    name: str
    """For a sentence."""
    start: float
    step: float
    """Added for each unit of x; for a positive quantity, added to its logarithm."""
    positive: bool = True
    handicap: float = 0.0
    """Added to its χ² in the ranking."""

    def value(self, x: float) -> float:
        """The field's value at x."""
        return self.start * math.exp(x * self.step) if self.positive else self.start + x * self.step

    def changes(self, rig: Rig, x: float) -> dict[str, Any]:
        """That value in the form that `Rig.merged` takes."""
        return changes_for(rig, {self.path: self.value(x)})

    def applied(self, rig: Rig, x: float) -> Rig:
        """The rig with that value. Raises pydantic's `ValidationError` if that is no valid rig."""
        return rig.merged(self.changes(rig, x))


def suspects_of(shot: Shot) -> list[Suspect]:
    """Each field in the form that the rig uses. A step changes an echo clearly, but leaves it recognisable."""
    resonator, spins, line = shot.rig.resonator, shot.rig.spins, shot.rig.line
    loss = next(name for name in ("kappa_per_s", "quality_factor", "linewidth_hz") if getattr(resonator, name))
    t2 = "t2_train_s" if shot.sequence.is_train and spins.t2_train_s else "t2_s"
    offsets, linewidth_hz = spins.offsets, resonator.kappa / math.tau
    # A table's span says little of its features, and the resonator shows only those within a few linewidths.
    width_hz = (
        min(offsets.offsets_hz[-1] - offsets.offsets_hz[0], linewidth_hz)
        if offsets.shape == "table"
        else offsets.width_hz
    )
    drive = Suspect("line.drive_per_volt", "the drive's scale", shot.rig.drive_per_volt, 0.2)
    if line.power_dbm is not None:
        drive = Suspect("line.power_dbm", drive.name, line.power_dbm, 20 * drive.step / math.log(10), positive=False)
    elif line.power_w:
        drive = Suspect("line.power_w", drive.name, line.power_w, 2 * drive.step)
    suspects = [
        Suspect("resonator.detuning_hz", "the detuning", resonator.detuning_hz, 0.3 * linewidth_hz, positive=False),
        Suspect(f"resonator.{loss}", "the resonator's loss", getattr(resonator, loss), 0.3),
        drive,
        Suspect("spins.offsets.center_hz", "the line's centre", offsets.center_hz, 0.35 * width_hz, positive=False),
        Suspect(f"spins.{t2}", "T2", getattr(spins, t2) or _LONG_T2 * shot.duration_s, 1.2),
        # The count can explain any size at all, so a fit by it is the weakest evidence.
        Suspect("spins.count", "the number of spins", spins.count, 1.2, handicap=6.0),
    ]
    if offsets.shape != "table":
        suspects.insert(4, Suspect("spins.offsets.width_hz", "the line's width", width_hz, 0.5))
    return suspects

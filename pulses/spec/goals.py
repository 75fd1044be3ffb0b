"""What a design is to achieve, and within which limits."""

from itertools import product
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pulses.limits import MAX_PULSES
from pulses.spec.base import Flag, InitialState, NonNegative, Positive, Spec, Whole, between
from pulses.spec.pulse import Duration, Order, Phase
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_RATE_HZ


class Robustness(Spec):
    """Errors in the rig, each plus or minus, that a design must bear together."""

    kappa_fraction: Annotated[float, between(0, 0.5)] = 0.0
    detuning_hz: Annotated[float, between(0, 1e10)] = 0.0
    drive_fraction: Annotated[float, between(0, 0.5)] = 0.0

    def scenarios(self, rig: Rig) -> list[Rig]:
        """The rig itself, then each corner of the errors."""
        errors = (self.kappa_fraction, self.detuning_hz, self.drive_fraction)
        corners = product(*((-error, error) if error else (0.0,) for error in errors)) if any(errors) else ()
        return [rig] + [
            rig.merged(
                {
                    "resonator": {
                        "kappa_per_s": rig.resonator.kappa * (1 + kappa),
                        "detuning_hz": rig.resonator.detuning_hz + detuning,
                    },
                    "line": {"drive_per_volt": rig.drive_per_volt * (1 + drive)},
                }
            )
            for kappa, detuning, drive in corners
        ]


class _Goal(Spec):
    max_duration_s: Duration = 10e-6
    """Of each pulse."""
    bandwidth_hz: Positive | None = None
    """99 % of the drive's energy lies within this much of the carrier, on either side."""
    robust: Robustness = Robustness()
    initial_state: InitialState = "steady"
    """The state of the spins at the start of a shot. A rotation's fidelity does not depend on it."""
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 0
    starts: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """Random starts. More find a better pulse more surely, and take longer."""
    time_budget_s: Annotated[float, between(0.01, 86400)] = 300.0
    """Ends the search with the best so far. Judging that with the full solver comes on top."""


class EchoGoal(_Goal):
    """An exciting and a refocusing pulse, optimised together."""

    goal: Literal["echo"] = "echo"
    objective: Literal["snr", "train", "min_spins"] = "snr"
    """The SNR of a Hahn echo; the total SNR of a CPMG train; or the smallest `min_spins` at `min_snr`."""
    min_snr: Positive | None = None
    """A design under this fails. `min_spins` needs it."""
    repetition_rate_hz: Annotated[float, between(1e-9, 1e9)] = USUAL_RATE_HZ
    relaxation: Flag = True
    compensate_back_action: Flag | None = None
    """Left out, it is on where back-action matters and the full solver finds that it helps."""
    tau_s: Duration | None = None
    """Of a Hahn echo. A train's timing is part of its design."""
    window_s: Duration | None = None
    train_s: Annotated[float, between(1e-9, 1)] | None = None
    """How long a train may last. Left out, it is twice T2."""
    max_echoes: Annotated[Whole, Field(ge=2, le=MAX_PULSES)] = 1000
    dead_time_s: NonNegative = 0.0
    """Of a train: the receiver's wait on either side of a pulse."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.objective == "min_spins" and self.min_snr is None:
            raise ValueError("the objective min_spins needs min_snr, the lowest SNR that will do")
        foreign = ("tau_s", "window_s") if self.objective == "train" else ("train_s", "max_echoes", "dead_time_s")
        if given := [name for name in foreign if getattr(self, name) != type(self).model_fields[name].default]:
            raise ValueError(f"{' and '.join(given)} cannot go with the objective {self.objective}")
        return self


class RotationGoal(_Goal):
    """One pulse that turns every spin of a range in the same way, whatever its state."""

    goal: Literal["rotation"] = "rotation"
    angle_deg: Annotated[float, Field(strict=True, gt=0, lt=360)] = 180.0
    phase_deg: Phase = 90.0
    offset_range_hz: Annotated[float, between(0, 1e11)] | None = None
    """Offsets are uniform within this much on either side. Left out, it is half the resonator's linewidth."""
    coupling_spread: Annotated[float, between(0, 1)] | None = None
    """Couplings are uniform in g0 (1 ± s). Left out, they span the rig's."""
    centred: Flag = False
    """Act like the rotation at the pulse's centre, with free precession round it. That is all an echo needs, and
    takes far less power than the paper's measure, in which the pulse must also undo the precession."""
    min_fidelity: Annotated[float, between(0, 1)] | None = None
    """A design under this fails. Left out, one under 0.9 fails and one under 0.99 earns a warning."""
    family: Literal["fourier", "drive"] | None = None
    """The paper's bump envelope with a Fourier phase; or a free drive, which gets more from the same limits. Left out,
    it is the one that the other fields ask for; or else the paper's, and the free drive where that does better."""
    harmonics: Annotated[Whole, Field(ge=1, le=64)] = 7
    order: Order = 10
    max_amplitude: Annotated[float, between(0.1, 1e3)] = 100.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family == "drive" and self._fourier_fields():
            raise ValueError(f"{' and '.join(self._fourier_fields())} cannot go with the family drive")
        if self.families()[0] == "fourier" and self.bandwidth_hz:
            raise ValueError("bandwidth_hz needs the family drive; in the family fourier, use fewer harmonics")
        return self

    def families(self) -> tuple[Literal["fourier", "drive"], ...]:
        """Those to search, in turn."""
        if self.family or self._fourier_fields():
            return (self.family or "fourier",)
        return ("drive",) if self.bandwidth_hz else ("fourier", "drive")

    def _fourier_fields(self) -> list[str]:
        names = ("harmonics", "order", "max_amplitude")
        return [name for name in names if getattr(self, name) != type(self).model_fields[name].default]


AnyGoal = EchoGoal | RotationGoal

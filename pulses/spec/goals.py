"""What a design is to achieve, and within which limits."""

from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pulses.limits import MAX_PULSES, MIN_RATE_HZ
from pulses.spec.base import Flag, InitialState, NonNegative, Positive, Spec, Whole, between
from pulses.spec.pulse import Duration, Order, Phase
from pulses.spec.rig import Rig
from pulses.spec.sequence import USUAL_RATE_HZ


class Robustness(Spec):
    """Errors in the rig that a design must bear. Each is plus or minus, and they may all occur together."""

    kappa_fraction: Annotated[float, between(0, 0.5)] = 0.0
    """The relative error in the resonator's linewidth."""
    detuning_hz: Annotated[float, between(0, 1e10)] = 0.0
    """The error in the resonator's frequency."""
    drive_fraction: Annotated[float, between(0, 0.5)] = 0.0
    """The relative error in the drive's amplitude."""

    def scenarios(self, rig: Rig) -> list[Rig]:
        """The rig itself, then the rig with each combination of the largest errors."""
        errors = (self.kappa_fraction, self.detuning_hz, self.drive_fraction)
        corners = product(*((-error, error) if error else (0.0,) for error in errors)) if any(errors) else ()
        rigs = [rig]
        for kappa, shift_hz, drive in corners:
            resonator = {"kappa_per_s": rig.resonator.kappa * (1 + kappa)}
            resonator["detuning_hz"] = rig.resonator.detuning_hz + shift_hz
            line = {"drive_per_volt": rig.drive_per_volt * (1 + drive)}
            rigs.append(rig.in_base_units().merged({"resonator": resonator, "line": line}))
        return rigs


class _Goal(Spec):
    max_duration_s: Duration | None = None
    """The longest that each pulse may be. Left out, it is a few times the rig's shortest π pulse and its ring-down."""
    bandwidth_hz: Positive | None = None
    """99 % of the drive's energy lies within this much of the carrier, on either side."""
    robust: Robustness = Robustness()
    """Errors in the rig to bear. The search optimises the worst case."""
    initial_state: InitialState = "steady"
    """The state of the spins at the start of a shot. A rotation's fidelity does not depend on it."""
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 0
    """The same seed gives the same pulses, unless the search is cut short."""
    starts: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """The number of random starts. More find a better pulse more surely, and take longer."""
    time_budget_s: Annotated[float, between(0.01, 86400)] = 300.0
    """The time for the whole design, judging included. If it is short, the design is the best so far."""


_FOREIGN = {"train": ("tau_s", "window_s"), "sensitivity": ("tau_s", "window_s", "min_snr", "relaxation")}
"""The fields that an objective has no use for, unless it is for a Hahn echo alone."""


def _usual_rate_hz(fields: dict[str, Any]) -> float | None:
    return None if fields.get("objective") == "sensitivity" else USUAL_RATE_HZ


class EchoGoal(_Goal):
    """The goal of an exciting and a refocusing pulse that are optimised together."""

    goal: Literal["echo"] = "echo"
    objective: Literal["snr", "train", "min_spins", "sensitivity"] = "snr"
    """What to optimise: the SNR of a Hahn echo; the total SNR of a CPMG train; `min_spins` at `min_snr`; or
    `snr_per_root_s`, with the repetition rate and the number of echoes free."""
    min_snr: Positive | None = None
    """A design with a lower SNR fails. The objective `min_spins` needs this field."""
    repetition_rate_hz: Annotated[float, between(MIN_RATE_HZ, 1e9)] | None = Field(default_factory=_usual_rate_hz)
    """Shots per second. With null, the design chooses a rate that suits the rig. Left out, it is null for the
    objective `sensitivity`. For the others it is then 10, unless the amplifier's duty cycle forbids that."""
    relaxation: Flag = True
    """Whether T1, T2 and the Purcell rate act during the shot."""
    compensate_back_action: Flag | None = None
    """Whether to cancel the spins' own field. Left out, it is done where the full solver finds that it helps."""
    tau_s: Duration | None = None
    """The delay of a Hahn echo. Left out, the design chooses it, as it always does for a train."""
    window_s: Duration | None = None
    """The acquisition window of a Hahn echo. Left out, the design chooses it."""
    train_s: Annotated[float, between(1e-9, 1)] | None = None
    """How long a train may last. Left out, it is twice the T2 of trains, or twice the time in which the Purcell
    effect dephases spins that have no T2. In the steady state, the design makes the train shorter where the spins gain
    more from the time to recover."""
    max_echoes: Annotated[Whole, Field(ge=1, le=MAX_PULSES)] = 1000
    """The most echoes of a train. With 1, the objective `sensitivity` gives a Hahn echo."""
    dead_time_s: NonNegative = 0.0
    """In a train, how long the receiver waits on either side of a pulse."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.objective == "min_spins" and self.min_snr is None:
            raise ValueError("the objective min_spins needs min_snr, the lowest SNR that will do")
        if self.objective == "train" and self.max_echoes < 2:
            raise ValueError("a train needs max_echoes of at least 2; for one echo, use the objective snr")
        if self.objective == "sensitivity" and self.initial_state == "equilibrium":
            raise ValueError("the objective sensitivity is for repeated shots; use initial_state steady or saturated")
        foreign = _FOREIGN.get(self.objective, ("train_s", "max_echoes", "dead_time_s"))
        if given := [name for name in foreign if getattr(self, name) != type(self).model_fields[name].default]:
            raise ValueError(f"{' and '.join(given)} cannot go with the objective {self.objective}")
        return self


class RotationGoal(_Goal):
    """The goal of one pulse that turns every spin of a range in the same way, whatever its state."""

    goal: Literal["rotation"] = "rotation"
    angle_deg: Annotated[float, Field(strict=True, gt=0, lt=360)] = 180.0
    """The angle of the rotation."""
    phase_deg: Phase = 90.0
    """Its axis: 0 is x and 90 is y."""
    offset_range_hz: Annotated[float, between(0, 1e11)] | None = None
    """Offsets are uniform within this much on either side. Left out, it is half the resonator's linewidth, or less
    if the drive is too weak for that."""
    coupling_spread: Annotated[float, between(0, 1)] | None = None
    """Couplings are uniform in g0 (1 ± s). Left out, they span the rig's, but at most ± 50 %."""
    centred: Flag = False
    """If true, the pulse may act like the rotation at its centre, with free precession before and after. That is all
    that an echo needs. If false, it must also undo the precession, as in the paper, which takes far more power."""
    min_fidelity: Annotated[float, between(0, 1)] | None = None
    """A design with a lower fidelity fails. Left out, one under 0.9 fails and one under 0.99 earns a warning."""
    family: Literal["fourier", "drive"] | None = None
    """`fourier` is the paper's bump envelope with a Fourier phase. `drive` is a free drive, which gets more from the
    same limits. Left out, `bandwidth_hz` selects `drive` and any of the next three fields `fourier`. With none of
    these, `fourier` is tried first, and `drive` too if that stays under a fidelity of 0.9999."""
    harmonics: Annotated[Whole, Field(ge=1, le=64)] = 7
    """The number of Fourier terms in the phase, in the family `fourier`."""
    order: Order = 10
    """The even exponent of the envelope, in the family `fourier`. A higher one is flatter."""
    max_amplitude: Annotated[float, between(0.1, 1e3)] = 100.0
    """The largest `amplitude` of the pulse, in the family `fourier`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.family == "drive" and self._fourier_fields():
            raise ValueError(f"{' and '.join(self._fourier_fields())} cannot go with the family drive")
        if self.families()[0] == "fourier" and self.bandwidth_hz:
            raise ValueError("bandwidth_hz needs the family drive; in the family fourier, use fewer harmonics")
        return self

    def families(self) -> tuple[Literal["fourier", "drive"], ...]:
        """The families to search, in turn."""
        if self.family or self._fourier_fields():
            return (self.family or "fourier",)
        return ("drive",) if self.bandwidth_hz else ("fourier", "drive")

    def _fourier_fields(self) -> list[str]:
        names = ("harmonics", "order", "max_amplitude")
        return [name for name in names if getattr(self, name) != type(self).model_fields[name].default]


AnyGoal = EchoGoal | RotationGoal

"""A tune-up as a plain value: what it asks for, what it has found, and how it ended."""

from typing import Any, Literal

from pydantic import Field

from pulses.errors import InputError
from pulses.spec.base import Spec
from pulses.spec.goals import EchoGoal, Robustness
from pulses.spec.sequence import Sequence

Reason = Literal["no_resonator", "no_echo", "unexplained", "out_of_time", "no_design", "unplayable"]


class Ask(Spec):
    """An experiment whose record the tune-up needs."""

    name: str
    """The kind of step, such as `resonator` or `nutation`."""
    request: dict[str, Any]
    """The experiment: `sequence`, perhaps `scan`, and `rig`, the changes to the rig that the tune-up began with."""
    averages: int
    """How often to play the whole program, with all its points and phase cycles."""
    why: str
    spectrometer_time_s: float
    """All its shots over the repetition rate."""
    ample_averages: int | None = None
    """What it would ask for if time were no limit. Null where time has not cut `averages` short."""


class Plot(Spec):
    """Data beside their fit. A label includes its unit."""

    x_label: str
    y_label: str
    x: tuple[float, ...]
    measured: tuple[float, ...]
    fitted: tuple[float, ...]


class Finding(Spec):
    """A number that the records give."""

    name: str
    """The path of a field of the rig, or another name that ends in its unit."""
    value: float
    error: float
    """One standard deviation."""


class Report(Spec):
    """One experiment, and what was known after it."""

    name: str
    why: str
    averages: int
    spectrometer_time_s: float
    summary: str
    """What the record showed, in a sentence or two."""
    findings: tuple[Finding, ...] = ()
    plot: Plot


class Inseparable(Spec):
    """Fields of the rig that the records cannot tell apart."""

    fields: tuple[str, ...]
    """The last keeps the value that the tune-up began with, and the others hold on that condition."""
    why: str


class Result(Spec):
    """A calibrated rig, and a sequence that was checked on it."""

    rig_changes: dict[str, Any]
    """To the rig that the tune-up began with, for `Rig.merged`."""
    values: dict[str, float]
    """Each field that the records determine, in base units, by its dotted path."""
    errors: dict[str, float]
    """One standard deviation of each, given that the fields which `inseparable` ties it to are as stated."""
    goal: EchoGoal
    """The goal that was given, or else chosen. The design also bears the errors in `robust`."""
    robust: Robustness | None = None
    """The errors of the rig that the design bears: the goal's own, widened to those that the records leave."""
    sequence: Sequence
    """With its pulses inline."""
    inseparable: tuple[Inseparable, ...]
    predicted_snr: float
    """Of one shot, as the calibrated rig predicts it for the last record, which has a two-step phase cycle."""
    measured_snr: float
    """Of one shot, in the last record."""
    measured_snr_error: float
    fell_short: bool = False
    """Whether the errors that remain may cost more than 2 % of the SNR. A warning then says why."""
    warnings: tuple[str, ...] = ()


class Failure(Spec):
    """Why a tune-up ended without a result."""

    reason: Reason
    message: str
    """What was seen, and what to check."""
    needed_time_s: float | None = None
    """A `spectrometer_time_s` that would do, where time was the trouble."""


class TuneUp(Spec):
    """Everything that a tune-up knows. It survives a round trip through JSON.

    Exactly one of `next`, `result` and `failure` is set.
    """

    next: Ask | None = None
    result: Result | None = None
    failure: Failure | None = None
    steps: tuple[Report, ...] = ()
    fraction: float = 0.0
    """A rough share of the steps that are done."""
    spent_s: float = 0.0
    """The spectrometer time of the records so far."""
    spectrometer_time_s: float
    """The most that it may ask for."""
    memory: dict[str, Any] = Field(repr=False)
    """The planner's own notes, with the records in condensed form. Store them, but do not show or read them."""


class BadRecord(InputError):
    """A record cannot be that of the experiment that was asked for. The tune-up still waits for the right one."""

    def __init__(self, message: str) -> None:
        super().__init__("dataset_id", message)


class Ended(Exception):
    """Ends a tune-up from within a step."""

    def __init__(self, reason: Reason, message: str, needed_time_s: float | None = None) -> None:
        super().__init__(message)
        self.failure = Failure(reason=reason, message=message, needed_time_s=needed_time_s)

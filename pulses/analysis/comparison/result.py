"""What a comparison reports."""

from typing import Any, Literal

from pydantic import Field

from pulses.analysis.records.curve import Curve
from pulses.spec.base import Spec

Verdict = Literal["agrees", "weaker", "stronger", "other_shape", "no_echo", "cannot_tell"]


class Estimate(Spec):
    """A value with one standard deviation."""

    value: float
    error: float

    def scaled(self, factor: float) -> "Estimate":
        """Value and error times a positive factor."""
        return Estimate(value=self.value * factor, error=self.error * factor)


class Cause(Spec):
    """One change that would explain a disagreement."""

    field: str
    """A field of the rig, such as `resonator.detuning_hz`, or the request's `time_offset_s` or `swap_iq`."""
    suggested: bool | float
    """The value to try."""
    why: str
    rig_changes: dict[str, Any] = Field(default_factory=dict)
    """The same for a request's `rig`, in the fields that the rig uses. It is empty for a field of the request."""


class EchoComparison(Spec):
    """The SNR of a single shot in one window."""

    start_s: float
    stop_s: float
    predicted_snr: float
    measured_snr: Estimate | None
    """At the common phase and delay, so noise can make it negative."""


class ScanCurve(Spec):
    """The signed SNR of a single shot at each point of a scan, through one filter that suits all its echoes."""

    fields: list[str]
    unit: str
    values: list[float]
    predicted: list[float]
    predicted_imag: list[float]
    """The other quadrature. It is small unless the echo's phase changes along the scan."""
    measured: list[float] | None
    """With the receiver's phase taken off. Like the next two, it is None if the record does not show its noise."""
    measured_imag: list[float] | None
    errors: list[float] | None
    """One standard deviation of either quadrature."""
    strongest: int
    """The point whose record the comparison's `curve` shows."""


class Comparison(Spec):
    """Measured against predicted. What the record cannot tell is None."""

    verdict: Verdict
    summary: str
    echo_found: bool
    predicted_snr: float
    measured_snr: Estimate | None
    """Of a single shot, through the filter that is matched to the predicted echo. It misses any other shape."""
    record_snr: Estimate | None = None
    """Of a single shot: whatever the windows hold besides ring-down, baseline and noise, in its best quadrature."""
    overlap: float | None = None
    """From 0 to 1: the share of that signal's amplitude that has the predicted shape."""
    likely_causes: list[Cause] = Field(default_factory=list)
    """Of a disagreement, the likeliest first."""
    snr_upper_limit: float | None
    """Where no echo is found: the single-shot SNR is under this, at about 97 % confidence."""
    ratio: Estimate | None
    """Measured over predicted."""
    implied_spins: Estimate | None
    """The rig's `count` times the ratio, which holds while back-action is weak."""
    gain: Estimate | None
    """The record's unit per unit of √κ_c E, if the rig is right."""
    phase_deg: Estimate | None
    delay_s: Estimate | None
    baseline_i: Estimate
    baseline_q: Estimate | None
    noise_per_root_hz: float | None
    """Of this record, per quadrature, at the echo's frequencies."""
    reduced_chi2: float | None
    """Of the residual within the echo's band."""
    degrees_of_freedom: int
    echoes: list[EchoComparison]
    curve: Curve
    warnings: list[str]
    scan: ScanCurve | None = None
    """Only of a whole scan. The SNRs above are then roots of the sums of squares over its points."""

"""Datasets, and their comparisons and calibrations."""

from typing import Any, Dict, List, Optional

from echodrive_client.result import Array, Json, Result


class AxisSummary(Result):
    """One axis of a dataset, without its values."""

    name: str
    unit: Optional[str]
    points: int
    start: float
    stop: float


class Dataset(Result):
    """A measurement that the service has stored. `Client.arrays` gives its numbers."""

    id: str
    format: str
    shape: List[int]
    complex: bool
    axes: List[AxisSummary]
    """Slowest first."""
    averages: Optional[int]
    warnings: List[str]


class Estimate(Result):
    """A measured value, with one standard deviation."""

    value: float
    error: float


class Cause(Result):
    """A field of the rig that would explain a disagreement."""

    field: str
    suggested: Any
    why: str
    rig_changes: Json


class ComparedCurve(Result):
    """The record, and the prediction as it was fitted to it. All arrays have the shape (times,)."""

    time_s: Array
    i: Array
    q: Array
    fitted_i: Array
    fitted_q: Array


class ScanCurve(Result):
    """The signed single-shot SNR at each point of a scan. All arrays have the shape (points,)."""

    fields: List[str]
    unit: str
    values: Array
    predicted: Array
    predicted_imag: Array
    measured: Optional[Array]
    """None if the record does not show its noise, as are the next two."""
    measured_imag: Optional[Array]
    errors: Optional[Array]


class Comparison(Result):
    """A record set against its prediction. A figure is None where the record cannot give it."""

    id: str
    verdict: str
    """`agrees`, `weaker`, `stronger`, `other_shape`, `no_echo` or `cannot_tell`."""
    summary: str
    echo_found: bool
    predicted_snr: float
    measured_snr: Optional[Estimate]
    record_snr: Optional[Estimate]
    ratio: Optional[Estimate]
    overlap: Optional[float]
    gain: Optional[Estimate]
    phase_deg: Optional[Estimate]
    delay_s: Optional[Estimate]
    reduced_chi2: Optional[float]
    likely_causes: List[Cause]
    curve: ComparedCurve
    scan: Optional[ScanCurve]
    warnings: List[str]


class FittedCurve(Result):
    """The points that were fitted, and the model at each. All arrays have the shape (points,)."""

    x_name: str
    x: Array
    measured: Array
    fitted: Array
    measured_imag: Optional[Array]
    fitted_imag: Optional[Array]


class Calibration(Result):
    """The values that a fit has found."""

    id: str
    kind: str
    values: Dict[str, Optional[float]]
    """None where the data cannot give the value."""
    errors: Dict[str, Optional[float]]
    """One standard deviation of each value."""
    rig_changes: Json
    """Pass it as `rig` to later calls. The server's rig stays as it is."""
    reduced_chi2: float
    curve: FittedCurve
    notes: List[str]
    warnings: List[str]

"""What the service answers. What can be sent back in a request, such as a sequence or a rig, stays a dictionary."""

from typing import Any, Dict, List, Optional, Tuple

import numpy as np

from echodrive_client.result import Array, Json, Result


class DerivedRig(Result):
    """A rig, and the figures that follow from it. Those of the drive are at the AWG's `max_volts`."""

    rig: Json
    """In base units."""
    carrier_hz: float
    resonant_field_mt: float
    quality_factor: float
    linewidth_hz: float
    ring_down_s: float
    power_w: float
    photons: float
    b1_mt: float
    pi_pulse_s: float
    purcell_time_s: float
    cooperativity: float
    assumed: List[Json]
    """Each default that stands in for a value that the rig leaves out."""
    warnings: List[str]


class WaveformSummary(Result):
    """The size and the peaks of what the AWG plays."""

    sample_rate_hz: float
    samples: int
    """With loops unrolled."""
    peak_volts: float
    peak_photons: float
    peak_b1_mt: Optional[float]
    peak_power_w: Optional[float]
    duty_cycle: float


class PulseTiming(Result):
    """When one pulse plays."""

    field: Optional[str]
    """Where the pulse stands in the request, such as `sequence.excite`."""
    start_s: float
    stop_s: float


class Timing(Result):
    """The times of one shot on the waveform's clock, on which the shot begins at 0."""

    duration_s: float
    lead_in_s: float
    tau_s: Optional[float]
    pulses: List[PulseTiming]
    windows_s: Optional[List[Tuple[float, float]]]
    """The start and the stop of each window. The trigger marker is high during it."""


class CycleShot(Result):
    """One shot of a phase cycle."""

    first_sample: int
    weight_real: float
    weight_imag: float

    @property
    def weight(self) -> complex:
        """Multiply this shot's record by it, and add the shots up."""
        return complex(self.weight_real, self.weight_imag)


class Echo(Result):
    """One predicted echo."""

    start_s: float
    stop_s: float
    snr: float
    peak_field: float
    echo_x: Optional[float]
    """The integral of the echo field's X over the window, in s."""
    echo_y: Optional[float]


class Prediction(Result):
    """The predicted figures of merit."""

    snr: float
    """Of a single shot."""
    ideal_snr: float
    """Of one echo after perfect rotations, without relaxation."""
    effective_spins: float
    excited_spins: Optional[float]
    min_spins: Optional[float]
    snr_per_root_s: Optional[float]
    spins_per_root_hz: Optional[float]
    echoes: List[Echo]


class ScanPoint(Result):
    """One point of a scan. Its times count from the first sample of each of its shots."""

    value: float
    first_sample: int
    """Of its first shot, in the whole waveform."""
    duration_s: float
    windows_s: List[Tuple[float, float]]
    snr: Optional[float]
    """Of a single shot. It is None without a prediction, as are the next two."""
    echo_x: Optional[float]
    echo_y: Optional[float]


class Scan(Result):
    """A scan as it plays, and its predicted curve."""

    fields: List[str]
    unit: str
    repeats: int
    shots: int
    """Of one pass through the scan. Each waits for a trigger of its own."""
    pass_s: float
    """How long those shots take."""
    points: List[ScanPoint]

    @property
    def values(self) -> Array:
        """The `value` of each point."""
        return np.array([point.value for point in self.points])

    @property
    def snr(self) -> Array:
        """The `snr` of each point, or NaN without a prediction."""
        return np.array([point.snr for point in self.points], float)


class Experiment(Result):
    """A compiled sequence and its predicted echo, as the service has stored them.

    Of a scan, `waveform` is the whole program. `timing`, `cycle`, `prediction` and `sequence` are the first point's.
    """

    id: str
    created: str
    warnings: List[str]
    waveform: WaveformSummary
    timing: Timing
    cycle: List[CycleShot]
    prediction: Optional[Prediction]
    """None if it was made with `predict=False`."""
    sequence: Json
    """With every default filled in."""
    rig: Json
    relaxation: bool
    scan: Optional[Scan]

    @property
    def shots(self) -> int:
        """How many shots one pass has, over the phase cycle and all points of a scan."""
        return self.scan.shots if self.scan else len(self.cycle)

    @property
    def record_s(self) -> float:
        """How long a digitiser must record from a shot's first window to reach the end of its last. 0 without any."""
        shots = [point.windows_s for point in self.scan.points] if self.scan else [self.timing.windows_s or []]
        return max((stop_s - windows[0][0] for windows in shots for _, stop_s in windows), default=0.0)


class Waveform(Result):
    """Every sample as the DACs emit it. All arrays have the shape (samples,)."""

    sample_rate_hz: float
    i_volts: Array
    q_volts: Array
    gate: Array
    trigger: Array
    protect: Optional[Array]
    """Only on a rig with `awg.protect_marker`."""

    @property
    def time_s(self) -> Array:
        """When each sample starts."""
        return np.arange(len(self.i_volts)) / self.sample_rate_hz


class Field(Result):
    """A predicted field X + iY on the waveform's clock. All arrays have the shape (times,)."""

    time_s: Array
    x: Array
    y: Array

    @property
    def field(self) -> Array:
        """X + iY."""
        return np.asarray(self.x + 1j * self.y)


class Trace(Field):
    """The predicted echo field X + iY within the windows. All arrays have the shape (times,)."""

    point: Optional[Array]
    """Only for a whole scan: the point to which each time belongs."""


class Dynamics(Field):
    """The whole field over a shot, with the spins' part of it and the spins' totals."""

    echo_x: Array
    echo_y: Array
    spin_x: Array
    spin_y: Array
    spin_z: Array


class DesignFigures(Result):
    """How good some pulses are. A figure is None if it does not apply to the goal."""

    snr: Optional[float]
    ideal_snr: Optional[float]
    worst_snr: Optional[float]
    min_spins: Optional[float]
    fidelity: Optional[float]
    worst_fidelity: Optional[float]
    peak_volts: float
    peak_photons: float
    bandwidth_hz: float


class Judged(Result):
    """Pulses with their figures."""

    sequence: Optional[Json]
    """For an echo. Pass it to `Client.experiment`."""
    pulse: Optional[Json]
    """For a rotation."""
    figures: DesignFigures
    warnings: List[str]


class Design(Judged):
    """Designed pulses, as the service has stored them."""

    id: str
    name: Optional[str]
    baselines: Dict[str, Judged]
    """The best ordinary pulses within the same limits, by their shape."""
    stopped: Optional[str]
    """Why the search ended early, if it did."""
    rig: Json


class SweepAxis(Result):
    """The fields that one axis of a sweep sets, and their values."""

    fields: List[str]
    values: Array


class PointNote(Result):
    """A message about the point of a sweep that has this index along each axis."""

    index: List[int]
    message: str


class Sweep(Result):
    """Predicted figures, each with one dimension for each axis. A figure is NaN where it does not exist."""

    axes: List[SweepAxis]
    snr: Array
    ideal_snr: Array
    effective_spins: Array
    excited_spins: Array
    min_spins: Array
    snr_per_root_s: Array
    spins_per_root_hz: Array
    echo_x: Array
    echo_y: Array
    peak_field: Array
    peak_volts: Array
    peak_photons: Array
    duration_s: Array
    warnings: List[PointNote]
    errors: List[PointNote]
    """The points that cannot be played."""


class AwgStatus(Result):
    """What the AWG said when the service asked it."""

    identity: Optional[str]
    simulated: bool
    experiment_id: Optional[str]
    """The experiment whose upload is verified."""
    state: str
    """`stopped`, `running` or `unknown`. Treat `unknown` as on."""
    running: Optional[bool]
    outputs_on: Optional[bool]
    stops_in_s: Optional[float]
    run_id: Optional[str]
    """New whenever the outputs are switched on, and None unless they are known to be on."""
    error: Optional[str]


class Upload(AwgStatus):
    """The AWG after an upload."""

    verified: bool
    transferred: bool
    """False if the AWG proved to hold the waveform already."""
    warnings: List[str]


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


class JobProgress(Result):
    """How far a job has come."""

    fraction: float


class Job(Result):
    """A computation that runs in the service's background."""

    id: str
    kind: str
    state: str
    progress: JobProgress
    result: Optional[Json]
    error: Optional[Json]


class Inseparable(Result):
    """Fields of the rig that a tune-up's records cannot tell apart."""

    fields: List[str]
    why: str


class TuneupOutcome(Result):
    """A calibrated rig, and a designed sequence that was checked on it."""

    rig_changes: Json
    """Pass it as `rig` to later calls. The server's rig stays as it is."""
    sequence: Json
    values: Dict[str, float]
    """Each measured field by its dotted path, such as `resonator.kappa_per_s`."""
    errors: Dict[str, float]
    """One standard deviation of each value."""
    inseparable: List[Inseparable]
    robust: Optional[Json]
    """The errors of the rig that the design bears: `kappa_fraction`, `detuning_hz` and `drive_fraction`."""
    predicted_snr: float
    measured_snr: float
    """Of one shot, in the last record."""
    measured_snr_error: float
    fell_short: bool
    """Whether the errors that remain may cost a noticeable share of the SNR. A warning then says why."""
    warnings: List[str]


class TuneupResult(TuneupOutcome):
    """A calibrated rig, and a designed sequence that was checked on it, as `Client.tune_up` returns them."""

    id: str
    """Of the tune-up."""


class NextExperiment(Result):
    """The experiment whose record a tune-up waits for."""

    number: int
    name: str
    why: str
    experiment_id: str
    averages: int
    spectrometer_time_s: float


class TuneupProgress(Result):
    """How many records a tune-up has taken, and how long they took."""

    fraction: float
    """An estimate of the share of its steps that are done."""
    records: int
    spectrometer_time_s: float


class Tuneup(Result):
    """A tune-up as it stands."""

    id: str
    state: str
    """`computing`, `waiting`, `done`, `failed` or `cancelled`."""
    spectrometer_time_s: float
    """The most that it may ask for."""
    progress: TuneupProgress
    next: Optional[NextExperiment]
    result: Optional[TuneupOutcome]
    error: Optional[Json]
    failure: Optional[Json]
    """If the records made it fail: the `reason`, such as `no_echo`, and any `needed_time_s` that would do."""

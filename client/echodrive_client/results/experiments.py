"""A rig, an experiment on it, and the experiment's arrays."""

from typing import List, Optional, Tuple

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

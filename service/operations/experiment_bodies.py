"""The bodies of an experiment's request and answer."""

from pydantic import ConfigDict

from pulses import Rig, Scan
from pulses.solver import Choice, Method
from pulses.spec import Flag, Sequence
from service.bodies import Body, WhatIf


class ShotRequest(WhatIf):
    """A sequence to compile and predict."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"sequence": {"kind": "hahn", "tau_s": 50e-6}}]})

    sequence: Sequence
    relaxation: Flag = True
    """False drops T1, T2 and the Purcell rate during the shot. The initial polarisation stays."""
    predict: Flag = True
    """False compiles the shot and checks every limit, but predicts no echo. A sweep cannot do without."""
    solver: Choice = "auto"
    """Forces one solver for the prediction. `auto` takes the quicker of those that are accurate for the shot."""


class ExperimentRequest(ShotRequest):
    """A sequence to compile and predict, once or at every point of a scan."""

    scan: Scan | None = None
    """Values for fields of the sequence. All its points go into one program for the AWG."""


class WaveformSummary(Body):
    """The size and the peaks of what the AWG plays."""

    sample_rate_hz: float
    samples: int
    """With loops unrolled, and the shots of a phase cycle or a scan end to end."""
    peak_volts: float
    """The largest sqrt(I² + Q²)."""
    peak_photons: float
    """In a resonator without spins."""
    peak_b1_mt: float | None = None
    """The same as B1 in the rotating frame, for the nominal coupling. Experiments of the first release lack it."""
    peak_power_w: float | None = None
    """At the resonator's port, after the amplifier's compression. Experiments of the first release lack it."""
    duty_cycle: float
    """The share of the time for which the gate is open."""
    stored_samples: int
    """In the AWG's memory, per channel."""
    steps: int
    """Of the AWG's sequencer."""


class PulseTiming(Body):
    """When one pulse is played."""

    field: str | None = None
    """Where the pulse stands in the request, such as `sequence.excite`. Null in experiments from the first release."""
    start_s: float
    stop_s: float
    adiabaticity: float | None = None
    """Of a chirp: ω₁² / |dω/dt| at its centre, for the nominal coupling. Null for any other pulse."""


class Timing(Body):
    """As realised on the waveform's clock, where sample n starts at n / sample_rate_hz."""

    duration_s: float
    lead_in_s: float
    """From the first sample to the sequence's own time 0."""
    tau_s: float | None
    pulses: list[PulseTiming]
    windows_s: list[tuple[float, float]] | None = None
    """The start and the stop of each window. Experiments from earlier releases have them in `prediction` only."""


class CycleShot(Body):
    """One shot of the phase cycle. Multiply its record by weight_real + i · weight_imag, and add them all up."""

    first_sample: int
    weight_real: float
    weight_imag: float


class EchoFigures(Body):
    """One echo: its window on the waveform's clock, and its single-shot SNR."""

    start_s: float
    stop_s: float
    snr: float
    peak_field: float
    """The largest |X + iY| of the echo field."""
    echo_x: float | None = None
    """∫X dt of the echo field over the window, in s. Experiments from earlier releases lack it."""
    echo_y: float | None = None
    """∫Y dt likewise. With the usual phases and a tuned resonator, the whole echo is in this quadrature."""


class SolverChoices(Body):
    """How the solver went about it: its method, its number of spin packets and its number of time steps."""

    method: Method
    packets: int
    steps: int


class PredictedFigures(Body):
    """The figures of merit, as the manual's page on the model defines them."""

    snr: float
    """Of a single shot: the root of the sum of squares over its echoes."""
    ideal_snr: float
    """Of one echo after perfect rotations, without relaxation or back-action."""
    effective_spins: float
    excited_spins: float | None
    min_spins: float | None
    snr_per_root_s: float | None = None
    """After one second of shots. Null where shots cannot keep that up. Experiments from earlier releases lack it."""
    spins_per_root_hz: float | None = None
    """`min_spins` over the root of the repetition rate. Null where `min_spins` or `snr_per_root_s` is."""
    echoes: list[EchoFigures]
    solver: SolverChoices


class ScanPoint(Body):
    """One point of a scan. Its times count from the first sample of each of its shots."""

    value: float
    first_sample: int
    """Of its first shot, in the whole waveform."""
    duration_s: float
    """Of each of its shots."""
    tau_s: float | None
    """As realised."""
    windows_s: list[tuple[float, float]]
    snr: float | None
    """Of a single shot, over all its windows. It is null without a prediction, as are the next two."""
    echo_x: float | None
    """∫X dt over the window that `echo_index` picks, in s."""
    echo_y: float | None
    """∫Y dt likewise."""


class ScanFigures(Body):
    """A scan as it plays, and its predicted curve."""

    fields: list[str]
    unit: str
    """Of each point's `value`: s, Hz, deg, V or 1."""
    repeats: int
    echo_index: int
    shots: int
    """Of one pass through the scan. Each waits for a trigger of its own."""
    pass_s: float
    """How long those shots take at the repetition rate."""
    points: list[ScanPoint]


class Experiment(Body):
    """A compiled sequence and its predicted echo.

    Of a scan, `waveform` is the whole program. `timing`, `cycle`, `prediction` and `sequence` are the first point's.
    """

    id: str
    created: str
    echodrive_version: str
    warnings: list[str]
    waveform: WaveformSummary
    timing: Timing
    cycle: list[CycleShot]
    """Each waits for a trigger of its own. Without a phase cycle there is one."""
    prediction: PredictedFigures | None
    """Null if the request's `predict` was false."""
    sequence: Sequence
    """With every default filled in."""
    rig: Rig
    """The server's rig with the request's changes."""
    relaxation: bool
    scan: ScanFigures | None = None
    """Null without a scan. Experiments from earlier releases lack it."""
